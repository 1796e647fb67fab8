"""The scan model for boxes in an image, where targets hide each other and come and go at its edges.

What hides a target is read from the boxes that were detected, not from the other tracks. That keeps
the prior a product over tracks, and makes it a pseudo-likelihood: it belongs to one data set, and
its weights are not those of a process that could be simulated.

The cover in one scan sets the chance of detection in the next. Were it the same scan, any number of
targets could share one line of boxes, each hidden at no cost by the box that another was given.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_sigmoid
from jax.scipy.special import logit

from jaxmtt.errors import InputError
from jaxmtt.layout.records import take
from jaxmtt.layout.weights import log_mask
from jaxmtt.models.association.base import Counts, Factors, History, Weights, WeightsFn, is_possible
from jaxmtt.models.association.scans import Scans
from jaxmtt.models.association.view import LEVELS, SAMPLED_SCANS, View
from jaxmtt.models.detections import Detections

# Online, without a table, and after a track's last box, a missed target counts as this covered.
_TYPICAL_COVER = 0.5
_MARGIN_QUANTILES = np.linspace(0, 1, 64)
_MOST_LOG_ODDS = 30.0


class _Features(NamedTuple):
    """A box's rank in its scan, its nearness to the edge, and its log odds of being seen next."""

    rank: Array
    nearness: Array
    odds: Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class Boxes(Scans):
    """`Scans` whose two detection probabilities are those of a target in plain view.

    Attributes:
        occlusion: how far the log odds of detection fall when other boxes cover all of a target's.
        edge_width: a box's nearness to the edge is exp(-its distance from the frame / this).
        entry_share: the share of births after the first scan that fall by nearness to the edge.
        exit_probability: times that nearness, the chance that a target leaves after a detection.
    """

    view: View
    occlusion: Any
    edge_width: Any
    entry_share: Any
    exit_probability: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.confidence is not None or is_possible(self.redetection_decay):
            raise InputError("Boxes takes no confidence and no redetection_decay; use Scans")

    def check_data(self, data: Detections) -> None:
        if not self.view.shows(data):
            raise InputError("the model was built from other boxes; build it again from these")

    def remember(self, detection: Detections) -> _Features:
        box = jax.lax.stop_gradient(detection.value + detection.origin)
        low, high = self.view.low.tolist(), self.view.high.tolist()
        x, y = (jnp.minimum(box[i] - low[i], high[i] - box[i]) - box[i + 2] / 2 for i in (0, 1))
        nearness = jnp.exp(-jnp.maximum(jnp.minimum(x, y), 0.0) / self.edge_width)
        rank, cover = self.view.look_up(detection)
        return _Features(rank, nearness, self._log_odds(self.detection_probability, cover))

    def log_silence(self, history: History, scan: Array) -> Array:
        return self._log_unseen(history.features, scan - history.scan - 1)

    def log_constant(self, data: Detections) -> Array:
        """NaN for other data than the view's, allowing for rounding."""
        same = jax.vmap(self.view.holds)(data)
        return super().log_constant(data) + jnp.where(jnp.all(same | ~data.is_valid), 0.0, jnp.nan)

    def weights(self, data: Detections | None, num_slots: int) -> WeightsFn:
        log_link = self._log_link(self._typical_misses if data is None else self._misses())

        def weigh(history: History, counts: Counts, detection: Detections) -> Weights:
            scan, features = detection.scan, self.remember(detection)
            link = log_link(history.scan, history.features, scan, features)
            link += log_mask((scan > history.scan) & self.survives(history, detection))
            new = self._log_start(scan) + self._log_entry(features, scan)
            link -= self.log_silence(history, scan)
            return Weights(self._log_clutter(detection), link, new)

        return weigh

    def factors(self, data: Detections) -> Factors:
        features = jax.vmap(self.remember)(data)
        return (
            super()
            .factors(data)
            ._replace(
                start=self._log_start(data.scan) + self._log_entry(features, data.scan),
                end=self._log_unseen(features, data.num_scans - 1 - data.scan),
                link=jnp.pad(jnp.zeros(self.max_gap), 1, constant_values=-jnp.inf),
                passage=self._log_link(self._misses()),
            )
        )

    def simulate(self, rng: np.random.Generator, times: np.ndarray) -> tuple[Any, Any]:
        raise InputError("boxes that hide each other cannot be simulated; turn boxes off")

    def _log_odds(self, probability: Any, cover: Any) -> Array:
        return (
            jnp.clip(logit(probability), -_MOST_LOG_ODDS, _MOST_LOG_ODDS) - self.occlusion * cover
        )

    def _log_link(self, misses: Callable[..., Array]) -> Callable[..., Array]:
        """`misses` gives the log weight of a gap after its first miss."""
        log_survive = jnp.log(self.survival_probability)

        def log_link(
            scan: Array, features: _Features, next_scan: Array, next_features: _Features
        ) -> Array:
            gap = jnp.clip(next_scan - scan, 1, self.max_gap)
            seen = log_sigmoid(jnp.where(gap > 1, -features.odds, features.odds))
            seen += jnp.where(gap > 1, misses(scan, features.rank, gap, next_features.rank), 0.0)
            return seen + gap * log_survive + jnp.log1p(-self.exit_probability * features.nearness)

        return log_link

    def _misses(self) -> Callable[..., Array]:
        if not self.view.can_tabulate:
            return self._typical_misses
        odds = self._log_odds(self.redetection_probability, LEVELS)
        gaps = jnp.asarray(self.view.gaps)
        stays_lost, is_found = log_sigmoid(-odds), log_sigmoid(odds)

        def misses(scan: Array, rank: Array, gap: Array, next_rank: Array) -> Array:
            index = jnp.broadcast_arrays(scan, rank, gap - 1, next_rank)
            entry = gaps.at[tuple(index)].get(mode="clip").astype(jnp.int32)
            lost = sum(entry[..., 1 + i] * stays_lost[i] for i in range(len(LEVELS)))
            scans_per_sample = jnp.maximum((gap - 2) / SAMPLED_SCANS, 1.0)
            return lost * scans_per_sample + take(is_found, entry[..., 0])

        return misses

    def _typical_misses(self, scan: Array, rank: Array, gap: Array, next_rank: Array) -> Array:
        odds = self._log_odds(self.redetection_probability, _TYPICAL_COVER)
        return (gap - 2) * log_sigmoid(-odds) + log_sigmoid(odds)

    def _log_unseen(self, features: _Features, num_scans: Array) -> Array:
        """The log probability of no detection in so many scans after a box."""
        survive = self.survival_probability
        odds = self._log_odds(self.redetection_probability, _TYPICAL_COVER)
        alive = jnp.exp(np.arange(self.max_gap) * (jnp.log(survive) + log_sigmoid(-odds)))
        earlier = np.tri(self.max_gap, k=-1, dtype=bool)
        after_miss = alive + (1 - survive) * jnp.sum(jnp.where(earlier, alive, 0.0), axis=1)
        stays_lost = take(after_miss, jnp.clip(num_scans - 1, 0, self.max_gap - 1))
        unseen = 1 - survive + survive * jax.nn.sigmoid(-features.odds) * stays_lost
        leaves = self.exit_probability * features.nearness
        unseen = jnp.maximum(leaves + (1 - leaves) * unseen, jnp.finfo(unseen.dtype).tiny)
        return jnp.where(num_scans > 0, jnp.log(unseen), 0.0)

    def _log_entry(self, features: _Features, scan: Array) -> Array:
        margins = np.quantile(self.view.margins, _MARGIN_QUANTILES)
        usual = jnp.mean(jnp.exp(-margins / self.edge_width))
        return jnp.where(
            scan > 0, jnp.log1p(self.entry_share * (features.nearness / usual - 1)), 0.0
        )

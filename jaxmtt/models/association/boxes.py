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
from jaxmtt.models.association.base import Counts, Factors, History, Weights, WeightsFn
from jaxmtt.models.association.scans import Scans
from jaxmtt.models.association.view import LEVELS, SAMPLED_SCANS, View
from jaxmtt.models.detections import Detections

# Online, and after a track's last box, a target that stays missed is taken to be covered this much.
_TYPICAL_COVER = 0.5
_MARGIN_QUANTILES = np.linspace(0, 1, 64)


class _Memo(NamedTuple):
    """A box's rank within its scan, and its nearness to the edge."""

    rank: Array
    nearness: Array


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

    def remember(self, detection: Detections) -> _Memo:
        box = jax.lax.stop_gradient(detection.value + detection.origin)
        low, high = self.view.low.tolist(), self.view.high.tolist()
        x, y = (jnp.minimum(box[i] - low[i], high[i] - box[i]) - box[i + 2] / 2 for i in (0, 1))
        nearness = jnp.exp(-jnp.maximum(jnp.minimum(x, y), 0.0) / self.edge_width)
        return _Memo(self.view.find(detection)[0], nearness)

    def log_silence(self, history: History, scan: Array) -> Array:
        return self._or_left(history.memo, super().log_silence(history, scan))

    def log_constant(self, data: Detections) -> Array:
        """NaN for other data than the view's, allowing for rounding."""
        same = jax.vmap(self.view.find)(data)[1]
        return super().log_constant(data) + jnp.where(jnp.all(same | ~data.is_valid), 0.0, jnp.nan)

    def weights(self, data: Detections | None, num_slots: int) -> WeightsFn:
        plain = super().weights(data, num_slots)
        passage = self._online_passage() if data is None else self._passage()

        def weigh(history: History, counts: Counts, detection: Detections) -> Weights:
            found, memo = plain(history, counts, detection), self.remember(detection)
            link = passage(history.scan, history.memo, detection.scan, memo)
            link -= self.log_silence(history, detection.scan)
            track = jnp.where(found.track > -jnp.inf, link, -jnp.inf)
            return Weights(found.clutter, track, found.new + self._log_entry(memo, detection.scan))

        return weigh

    def factors(self, data: Detections) -> Factors:
        plain, memo = super().factors(data), jax.vmap(self.remember)(data)
        return plain._replace(
            start=self._log_start(data.scan) + self._log_entry(memo, data.scan),
            end=self._or_left(memo, plain.end),
            passage=self._passage(),
        )

    def simulate(self, rng: np.random.Generator, times: np.ndarray) -> tuple[Any, Any]:
        raise InputError("boxes that hide each other cannot be simulated; turn boxes off")

    def _probabilities(self) -> tuple[Any, Any, Any]:
        detect, redetect, survive = super()._probabilities()
        return detect, jax.nn.sigmoid(logit(redetect) - self.occlusion * _TYPICAL_COVER), survive

    def _passage(self) -> Callable[..., Array]:
        detect, redetect, survive = super()._probabilities()
        in_view, log_survive = logit(detect), jnp.log(survive)
        unseen = logit(redetect) - self.occlusion * LEVELS
        stays_lost, is_found = log_sigmoid(-unseen), log_sigmoid(unseen)
        gaps = jnp.asarray(self.view.gaps)

        def passage(scan: Array, memo: _Memo, next_scan: Array, next_memo: _Memo) -> Array:
            gap = jnp.clip(next_scan - scan, 1, self.view.max_gap)
            odds = in_view - self.occlusion * self.view.cover_of(scan, memo.rank)
            index = jnp.broadcast_arrays(scan, memo.rank, gap - 1, next_memo.rank)
            entry = gaps.at[tuple(index)].get(mode="clip").astype(jnp.int32)
            lost = sum(entry[..., 1 + i] * stays_lost[i] for i in range(len(LEVELS)))
            lost *= jnp.maximum((gap - 2) / SAMPLED_SCANS, 1.0)
            lost += take(is_found, entry[..., 0]) - odds  # A miss is exp(-odds) times as likely.
            kept = log_sigmoid(odds) + gap * log_survive + self._log_stay(memo)
            return kept + jnp.where(gap > 1, lost, 0.0)

        return passage

    def _online_passage(self) -> Callable[..., Array]:
        link = self._tables()[0]

        def passage(scan: Array, memo: _Memo, next_scan: Array, _: _Memo) -> Array:
            return take(link, jnp.clip(next_scan - scan, 0, len(link) - 1)) + self._log_stay(memo)

        return passage

    def _log_entry(self, memo: _Memo, scan: Array) -> Array:
        margins = np.quantile(self.view.margins, _MARGIN_QUANTILES)
        usual = jnp.mean(jnp.exp(-margins / self.edge_width))
        return jnp.where(scan > 0, jnp.log1p(self.entry_share * (memo.nearness / usual - 1)), 0.0)

    def _log_stay(self, memo: _Memo) -> Array:
        return jnp.log1p(-self.exit_probability * memo.nearness)

    def _or_left(self, memo: _Memo, log_silence: Any) -> Array:
        leaves = self.exit_probability * memo.nearness
        return jnp.log(leaves + (1 - leaves) * jnp.exp(log_silence))

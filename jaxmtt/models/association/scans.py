"""The standard model of a scanning sensor, with the times of death summed out.

A track's weight is a product: the rate of first detections in the scan where it starts, the
probability of each gap between its detections, and the probability of never being seen again.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.layout.loops import materialize
from jaxmtt.layout.weights import safe_log
from jaxmtt.models.association.base import (
    AssociationPrior,
    Counts,
    Factors,
    History,
    Weights,
    WeightsFn,
    is_possible,
)
from jaxmtt.models.association.confidence import Confidence
from jaxmtt.models.detections import Detections


@dataclasses.dataclass(frozen=True)
class Scans(AssociationPrior):
    """Poisson births and clutter, and at most one detection of each target in a scan.

    Rates and probabilities are per scan. The birth density is that of a target's state at its first
    detection.

    Attributes:
        initial_targets: the mean number present in the first scan, beyond that scan's births.
        redetection_probability: the detection probability just after a miss. A low value makes
            misses come in runs, as they do under occlusion. By default it does not change. Several
            values hold after one miss, after two and so on, and the last holds from then on.
        max_gap: a target that is missed this many times in a row dies.
        confidence: how the detector's confidence is distributed, if the data have one.
        redetection_decay: on its k-th use in a row, the last redetection probability is divided by
            k to this power. Long gaps then have a heavy tail.
    """

    birth_rate: Any
    clutter_rate: Any
    detection_probability: Any
    survival_probability: Any
    initial_targets: Any = 0.0
    redetection_probability: Any = None
    max_gap: int = 10
    confidence: Confidence | None = None
    redetection_decay: Any = 0.0

    def __post_init__(self) -> None:
        if self.max_gap < 1:
            raise InputError(f"max_gap must be at least 1, not {self.max_gap}")

    @property
    def has_clutter(self) -> bool:
        return is_possible(self.clutter_rate)

    @property
    def has_deaths(self) -> bool:
        return True

    @property
    def has_scans(self) -> bool:
        return True

    def survives(self, history: History, detection: Detections) -> Array:
        return detection.scan - history.scan <= self.max_gap

    def log_silence(self, history: History, scan: Array) -> Array:
        return _look_up(self._tables()[1], scan - history.scan - 1)

    def log_constant(self, data: Detections) -> Array:
        """Minus the expected numbers of tracks and of clutter, plus the confidences, as if true."""
        scans = data.num_scans[jnp.searchsorted(data.group_index, jnp.arange(data.num_groups))]
        steady, excess, decay = self._first_detections()
        tracks = steady * scans + excess * (1 - decay**scans) / (1 - decay)
        constant = -jnp.sum(tracks + self.clutter_rate * scans)
        if self.confidence is None:
            return constant
        shown = self.confidence.log_probabilities(True)[self.confidence.bin(data)]
        return constant + jnp.sum(jnp.where(data.is_valid, shown, 0.0))

    def remember(self, detection: Detections) -> Any:
        return None if self.confidence is None else self.confidence.bin(detection)

    def check_data(self, data: Detections) -> None:
        if self.confidence is not None and data.confidence is None:
            raise InputError("the model reads the detector's confidence, and the data have none")

    def log_doubt(self, data: Detections) -> Array | None:
        """How much likelier each confidence is for a false detection than a true one, as a log."""
        if self.confidence is None:
            return None
        true, false = map(self.confidence.log_probabilities, (True, False))
        return (false - true)[self.confidence.bin(data)]

    def weights(self, data: Detections | None, num_slots: int) -> WeightsFn:
        link, silence = self._tables()
        # The filter has already counted the silence up to the detection's scan.
        given_silence = link - _look_up(silence, jnp.arange(len(link)) - 1)

        def weigh(history: History, counts: Counts, detection: Detections) -> Weights:
            track = _look_up(given_silence, detection.scan - history.scan)
            if self.confidence is not None:
                bins = history.features, self.remember(detection)
                track += self.confidence.log_successions(True)[bins]
            return Weights(self._log_clutter(detection), track, self._log_start(detection.scan))

        return weigh

    def factors(self, data: Detections) -> Factors:
        link, silence = self._tables()
        clutter = jnp.full(len(data), self._log_clutter(data)) if self.has_clutter else None
        end = _look_up(silence, data.num_scans - 1 - data.scan)
        factors = Factors(clutter, self._log_start(data.scan), end, link)
        return factors if self.confidence is None else self.confidence.weigh(factors, True)

    def simulate(self, rng: np.random.Generator, times: np.ndarray) -> tuple[Any, Any]:
        chances, survive = np.asarray(self._chances()), float(self.survival_probability)
        targets: list[tuple[int, int | None]] = []  # label, misses since the last detection
        rows, born = [], 0
        for scan in range(len(times)):
            count = rng.poisson(float(self.birth_rate + (scan == 0) * self.initial_targets))
            targets = [target for target in targets if rng.random() < survive]
            targets += [(born + i, None) for i in range(count)]
            born += count
            found, kept = [-1] * rng.poisson(float(self._clutter_rate(scan))), []
            for label, misses in targets:
                if rng.random() < chances[misses or 0]:
                    found.append(label)
                    kept.append((label, 0))
                elif misses is None or misses + 1 < self.max_gap:
                    kept.append((label, None if misses is None else misses + 1))  # type: ignore[arg-type]
            targets = list(kept)
            rows += [(scan, label) for label in rng.permutation(np.array(found, int))]
        scans, labels = np.array(rows, int).reshape(-1, 2).T
        return scans, labels

    def _clutter_rate(self, scan: Any) -> Any:
        return self.clutter_rate

    def _log_clutter(self, data: Detections) -> Array:
        log_rate = safe_log(jnp.asarray(self._clutter_rate(data.scan), float))
        doubt = self.log_doubt(data)
        return log_rate if doubt is None else log_rate + doubt

    def _probabilities(self) -> tuple[Any, Any, Any]:
        detect, redetect = self.detection_probability, self.redetection_probability
        return detect, detect if redetect is None else redetect, self.survival_probability

    def _chances(self) -> Array:
        """`[max_gap]` the detection probability after so many misses in a row."""
        detect, redetect, _ = self._probabilities()
        given, misses = jnp.append(detect, jnp.asarray(redetect)), np.arange(self.max_gap)
        uses = np.maximum(misses - (len(given) - 2), 1.0)
        return given[np.minimum(misses, len(given) - 1)] / uses**self.redetection_decay

    def _tables(self) -> tuple[Array, Array]:
        """log P(the next detection is j scans on), and log P(no detection in the next j scans)."""
        (detect, redetect, survive), chances = self._probabilities(), self._chances()
        if is_possible(self.redetection_decay) or np.ndim(redetect):
            so_far = np.tri(self.max_gap, dtype=bool)
            stays_lost = safe_log(survive * (1 - chances))
            missed = jnp.exp(jnp.sum(jnp.where(so_far, stays_lost, 0.0), axis=1))
        else:
            missed = survive * (1 - detect) * (survive * (1 - redetect)) ** np.arange(self.max_gap)
        alive = jnp.append(1.0, missed)  # alive and unseen after j scans
        earlier = np.tri(self.max_gap + 1, k=-1, dtype=bool)
        dead = (1 - survive) * jnp.sum(jnp.where(earlier, alive, 0.0), axis=1)
        link = jnp.pad(alive[:-1] * survive * chances, 1)
        silence = jnp.maximum(alive + dead, jnp.finfo(jnp.result_type(float)).tiny)
        return materialize((safe_log(link), jnp.log(silence)))

    def _first_detections(self) -> tuple[Any, Any, Any]:
        """The rate of first detections in scan s is steady + excess × decay^s."""
        detect, _, survive = self._probabilities()
        decay = jnp.maximum(survive * (1 - detect), 1e-30)
        undetected = self.birth_rate / (1 - decay)
        excess = self.birth_rate + self.initial_targets - undetected
        return detect * undetected, detect * excess, decay

    def _log_start(self, scan: Array) -> Array:
        steady, excess, decay = self._first_detections()
        steady, excess, log_decay = materialize((steady, excess, jnp.log(decay)))
        return safe_log(steady + excess * jnp.exp(scan * log_decay))


def _look_up(table: Array, index: Array) -> Array:
    return table.at[jnp.clip(index, 0, len(table) - 1)].get(mode="promise_in_bounds")

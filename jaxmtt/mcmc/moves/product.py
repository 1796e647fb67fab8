"""A posterior over partitions that is a function of the counts times a product over tracks."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.layout.records import read
from jaxmtt.models.association.base import History, log_link
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Parts
from jaxmtt.rbmcda.track import Track, Tracker


class Product:
    """The weights of tracks, likelihood and prior together, a detection at a time."""

    def __init__(self, parts: Parts, data: Detections) -> None:
        factors = parts.association.factors(data)
        if factors is None:
            raise InputError(
                f"this {type(parts.association).__name__} prior is not a product over tracks, "
                "which the collapsed sampler needs; use particle Gibbs or PMMH"
            )
        self.factors, self.data = factors, data
        self.tracker = Tracker(parts, data.take(0))

    @property
    def max_gap(self) -> int | None:
        """The most scans between successive detections of a track."""
        return None if self.factors.link is None else len(self.factors.link) - 2

    def starts(self) -> tuple[Track, Array]:
        """Every detection as a new track, and its log weight."""
        rows = jnp.arange(len(self.data), dtype=jnp.int32)
        tracks, log_weights = jax.vmap(self.tracker.start)(self.data, rows)
        return tracks, log_weights + (0.0 if self.factors.start is None else self.factors.start)

    def extend(self, track: Track, detection: Detections) -> tuple[Track, Array]:
        """The track with one more detection, and the log weight that this adds."""
        extended, log_density = self.tracker.extend(track, detection)
        return extended, log_density + self.log_link(track.history, extended.history)

    def log_link(self, before: History, after: History) -> Any:
        return log_link(self.factors, before.scan, before.features, after.scan, after.features)

    def log_size(self, count: Array) -> Any:
        return 0.0 if self.factors.size is None else read(self.factors.size, count)

    def log_end(self, row: Array) -> Array:
        return jnp.zeros(()) if self.factors.end is None else read(self.factors.end, row)

    def window(self) -> tuple[Array, Array]:
        """For each row, the rows from `low` up to but not including `high` are near enough to it
        to be its neighbours in a track."""
        data = self.data
        offsets = data.group_index
        reach = 0
        if self.max_gap is not None:
            reach = self.max_gap
            offsets = offsets * (jnp.max(data.num_scans) + reach) + data.scan
        size = jnp.sum(data.is_valid, dtype=jnp.int32)
        if self.max_gap is None and data.group is None:
            return jnp.zeros_like(offsets), jnp.full_like(offsets, size)
        high = jnp.searchsorted(offsets, offsets + reach, "right")
        return jnp.searchsorted(offsets, offsets - reach), jnp.minimum(high, size)

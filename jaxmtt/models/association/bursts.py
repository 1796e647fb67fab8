"""Scans with far more detections than their neighbours, as after a flash.

With one clutter rate for all scans, a burst would raise it until real tracks pass for clutter too.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmtt.models.association.scans import Scans
from jaxmtt.models.detections import Detections

_FACTOR, _LEAST, _WINDOW = 4, 30, 5


def find_bursts(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places of the bursts among the scans' `counts`, and the count that is usual at each."""
    places = np.flatnonzero((counts >= _LEAST) & (len(counts) >= 3))
    mirrored = np.pad(counts, _WINDOW, mode="reflect")
    usual = np.median(mirrored[places[:, None] + np.arange(2 * _WINDOW + 1)], axis=1)
    is_burst = counts[places] > _FACTOR * usual + 10
    return places[is_burst], usual[is_burst]


def excesses(data: Detections) -> tuple[np.ndarray, np.ndarray] | None:
    """The `burst_scans` and `burst_rates` of data that have bursts and no groups."""
    rows = slice(None) if data.valid is None else np.asarray(data.valid)
    scans, counts = np.unique(np.asarray(data.scan)[rows], return_counts=True)
    places, usual = find_bursts(counts)
    return (scans[places], counts[places] - usual) if len(places) and data.group is None else None


@dataclasses.dataclass(frozen=True, kw_only=True)
class BurstScans(Scans):
    """The scan model, where each of `burst_scans` has its `burst_rates` of further clutter.

    A clutter rate that is held at zero rules that out too.
    """

    burst_scans: Any
    burst_rates: Any

    def log_constant(self, data: Detections) -> Array:
        return super().log_constant(data) - self.has_clutter * jnp.sum(self.burst_rates)

    def _clutter_rate(self, scan: Any) -> Any:
        is_there = jnp.asarray(scan)[..., None] == self.burst_scans
        return self.clutter_rate + self.has_clutter * jnp.sum(is_there * self.burst_rates, axis=-1)

"""The geometry of one camera's boxes: how near each is to the edge, and what covers what.

A box is its centre's x and y, its width and its height. None of this depends on a parameter, so it
is tabulated once, on the host, and looked up under JAX.
"""

from __future__ import annotations

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.layout.records import first
from jaxmtt.models.detections import Detections

# The covered share of a missed box is rounded to one of these.
LEVELS = np.linspace(0.0, 1.0, 6)
# Beside a gap's last miss, at most this many evenly spaced scans stand for the rest.
SAMPLED_SCANS = 16
_MOST_BYTES = 2**29
_PAIRS_AT_ONCE = 2048


def covered_share(box: Any, other: Any) -> np.ndarray:
    """The share of `box` within `other`. Both have their four numbers on the first axis."""
    shares = []
    for axis in (0, 1):
        size, other_size = box[axis + 2], other[axis + 2]
        reach = (size + other_size) / 2 - np.abs(box[axis] - other[axis])
        shares.append(np.clip(reach, 0, np.minimum(size, other_size)) / size)
    return shares[0] * shares[1]


class View:
    """All the boxes of a sequence, by scan and by rank within their scan.

    Attributes:
        boxes: `[4, scans, ranks]`, zero where a scan has fewer.
        low, high: the corners of the frame around them.
        margins: each box's distance from that frame.
    """

    def __init__(self, data: Detections, max_gap: int) -> None:
        if data.value.shape[1] != 4:
            raise InputError("boxes need four coordinates: the centre's x and y, width and height")
        if data.num_groups > 1 or data.sensor is not None or data.observed is not None:
            raise InputError("boxes cannot be combined with groups, sensors or missing coordinates")
        kept = slice(None) if data.valid is None else np.asarray(data.valid)
        boxes, scan = (
            (np.asarray(data.value, float) + np.asarray(data.origin))[kept],
            np.asarray(data.scan)[kept],
        )
        if flat := np.sum(boxes[:, 2:].min(axis=1) <= 0):
            raise InputError(f"boxes need a positive width and height, which {flat} of these lack")
        rank = np.arange(len(scan)) - np.searchsorted(scan, scan)
        self.max_gap = min(max_gap, int(scan[-1]) + 1)
        self.boxes = np.zeros((4, scan[-1] + 1, rank.max() + 1))
        self.boxes[:, scan, rank] = boxes.T
        low, high = boxes[:, :2] - boxes[:, 2:] / 2, boxes[:, :2] + boxes[:, 2:] / 2
        self.low, self.high = low.min(axis=0), high.max(axis=0)
        self.margins = np.minimum(low - self.low, self.high - high).min(axis=1)

    @property
    def _tolerance(self) -> float:
        """How far rounding could move one of a box's numbers."""
        return 1e-4 * float(np.max(np.abs(self.boxes)))

    def shows(self, data: Detections) -> bool:
        """Whether these are the data that the view was made from."""
        boxes = View(data, self.max_gap).boxes
        return boxes.shape == self.boxes.shape and np.allclose(
            boxes, self.boxes, 0, self._tolerance
        )

    def holds(self, detection: Detections) -> Array:
        """Whether the detection is one of the view's boxes."""
        return jnp.min(self._distances(detection)) <= self._tolerance

    def look_up(self, detection: Detections) -> tuple[Array, Array]:
        """A box's rank, and the share of it that others cover: none, if it is not in the view."""
        distances = self._distances(detection)
        rank = first(distances == jnp.min(distances))
        cover = jnp.asarray(self._cover, float).at[detection.scan, rank].get(mode="clip")
        return rank, jnp.where(self.holds(detection), cover, 0.0)

    def _distances(self, detection: Detections) -> Array:
        boxes = jnp.asarray(self.boxes.transpose(1, 2, 0)).at[detection.scan].get(mode="clip")
        return jnp.max(jnp.abs(boxes - (detection.value + detection.origin)), axis=1)

    @functools.cached_property
    def _cover(self) -> np.ndarray:
        box, others = self.boxes[..., None], self.boxes[:, :, None]
        with np.errstate(invalid="ignore"):
            shares = np.nan_to_num(covered_share(box, others))
        return np.minimum(np.sum(shares * (1 - np.eye(shares.shape[-1])), axis=-1), 1)

    @property
    def can_tabulate(self) -> bool:
        """Whether `gaps` would be small enough to make."""
        return bool(np.prod(self._shape_of_gaps, dtype=float) <= _MOST_BYTES)

    @property
    def _shape_of_gaps(self) -> tuple[int, ...]:
        _, num_scans, width = self.boxes.shape
        return num_scans, width, self.max_gap, width, 1 + len(LEVELS)

    @functools.cached_property
    def gaps(self) -> np.ndarray:
        """What covers a target that goes unseen, in a straight line, from one box to a later one.

        The axes are `[scan, rank, scans ahead - 1, later rank, 1 + levels]`. The last holds the
        level of the last miss, and then the number of sampled earlier ones at each level.
        """
        table, real = np.zeros(self._shape_of_gaps, np.uint8), self.boxes[2] > 0
        boxes = self.boxes.astype(np.float32)
        for gap in range(2, self.max_gap + 1):
            pairs = np.argwhere(real[:-gap, :, None] & real[gap:, None, :])
            for start in range(0, len(pairs), _PAIRS_AT_ONCE):
                scan, rank, later = pairs[start : start + _PAIRS_AT_ONCE].T
                table[scan, rank, gap - 1, later] = _misses(boxes, scan, rank, gap, later)
        return table


def _misses(
    boxes: np.ndarray, scan: np.ndarray, rank: np.ndarray, gap: int, later: np.ndarray
) -> Any:
    count = min(gap - 2, SAMPLED_SCANS)
    steps = np.append(gap - 1, 1 + (2 * np.arange(count) + 1) * (gap - 2) // max(2 * count, 1))
    start, end = boxes[:, scan, rank, None], boxes[:, scan + gap, later, None]
    path = start + (end - start) * (steps / gap).astype(np.float32)
    cover = covered_share(path[..., None], boxes[:, scan[:, None] + steps]).sum(axis=-1)
    level = np.rint(np.minimum(cover, 1) * (len(LEVELS) - 1))
    counts = np.sum(level[:, 1:, None] == np.arange(len(LEVELS)), axis=1)
    return np.column_stack([level[:, 0], counts])

"""Detections laid out in blocks of one width, each within one scan.

A detection's *place* is its position in the blocks laid end to end, counted from 1. Place 0 stands
for "no predecessor" and the last place for "no successor", so comparing places compares times. A
crowded scan takes several blocks, and therefore does not set the cost of the others.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxmtt.models.detections import Detections

# A block costs as much as this many more detections, and each further block of a scan twice that.
# Levels make a detection dearer, and not a block.
_OVERHEAD, _OVERHEAD_WITH_LEVELS = 24, 2
_LANES = 8
# With levels and four coordinates, a detection costs this much more in a block wider than that.
_WIDE_SURCHARGE = 1.5
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Layout:
    """Where each detection is, and whom it may be linked to.

    Attributes:
        rows: `[blocks, width]` the data's row at each place, or -1.
        places: `[M]` each row's place, or 0 for padding.
        earlier: `[blocks, pool, width]` places of likely predecessors, the best first, then 0.
        later: the same for successors, filled up with the last place.
        first_links: `[M]` predecessors from which a chain can start.
        reach: no link spans more places than this.
        num_options: how many of its pool a detection chooses among in one move.
        num_proposals: for the parameters, in one step.
    """

    rows: Any
    places: Any
    earlier: Any
    later: Any
    first_links: Any
    reach: int = dataclasses.field(metadata=_STATIC)
    num_options: int = dataclasses.field(default=1, metadata=_STATIC)
    num_proposals: int = dataclasses.field(default=1, metadata=_STATIC)

    @property
    def width(self) -> int:
        return self.rows.shape[1]

    @property
    def last(self) -> int:
        """The place that stands for no successor."""
        return self.rows.size + 1

    def frozen(self) -> Layout:
        """Without candidates, so that no link can change."""
        empty = np.zeros_like(self.earlier)
        return dataclasses.replace(self, earlier=empty, later=empty + np.int32(self.last))


def running_scans(data: Detections, max_gap: int) -> np.ndarray:
    """Scan numbers that run on from group to group, too far apart for any link."""
    scan = np.asarray(data.scan, np.int64)
    return (
        scan if data.group is None else scan + np.asarray(data.group) * (scan.max() + max_gap + 1)
    )


def lay_out(data: Detections, positions: np.ndarray, max_gap: int, has_levels: bool) -> Layout:
    """A layout with no candidates. `positions` keeps neighbours in one block of a crowded scan."""
    rows = np.arange(len(data)) if data.valid is None else np.flatnonzero(data.valid)
    scan = running_scans(data, max_gap)[rows]
    scans, starts, counts = np.unique(scan, return_index=True, return_counts=True)
    overhead = _OVERHEAD_WITH_LEVELS if has_levels else _OVERHEAD
    surcharge = _WIDE_SURCHARGE if has_levels and data.value.shape[1] > 3 else 1.0
    width = _cheapest_width(counts, overhead, surcharge)
    num_blocks = -(-counts // width)
    if num_blocks.max() > 1:
        rows = rows[np.lexsort((positions[rows, np.ptp(positions, axis=0).argmax()], scan))]
    first_block = np.cumsum(num_blocks) - num_blocks
    places = np.zeros(len(data), np.int32)
    places[rows] = 1 + np.arange(len(rows)) + np.repeat(first_block * width - starts, counts)
    table = np.full(num_blocks.sum() * width, -1, np.int32)
    table[places[rows] - 1] = rows
    ends = (first_block + num_blocks)[np.searchsorted(scans, scans + max_gap, "right") - 1]
    reach = int(np.max(ends - first_block)) * width
    return Layout(table.reshape(-1, width), places, None, None, None, reach)


def _cheapest_width(counts: np.ndarray, overhead: int, surcharge: float) -> int:
    sizes, frequency = np.unique(counts, return_counts=True)
    lanes = np.select([sizes > 4, sizes > 2], [_LANES, 4], 2)
    widths = np.unique(-(-sizes // lanes) * lanes)
    blocks = -(-sizes // widths[:, None])
    each = np.where(widths > _LANES, surcharge, 1.0) * widths + overhead
    cost = (blocks * each[:, None] + (blocks - 1) * overhead) @ frequency
    return int(widths[np.argmin(cost)])

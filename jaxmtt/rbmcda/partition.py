"""Associations seen as a partition of the detections.

Associations are `[M]` integers: -1 for clutter, and any label that is not negative for a track. The
kernels label a track by the row of its first detection.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmtt.layout.records import take
from jaxmtt.models.detections import Detections


class Runs(NamedTuple):
    """Detections listed track by track, each track in time order.

    Attributes:
        rows, labels: of each entry.
        in_track: false for clutter and padding.
        is_first, is_last: whether the entry starts or ends a track.
    """

    rows: Array
    labels: Array
    in_track: Array
    is_first: Array
    is_last: Array

    def by_row(self, values: Array) -> Array:
        """One value for each entry, put back in the order of the rows."""
        return jnp.zeros_like(values).at[self.rows].set(values, unique_indices=True)

    @property
    def next_row(self) -> Array:
        """For each row, the next row of its track, or M."""
        ends = self.is_last | ~self.in_track
        return self.by_row(jnp.where(ends, len(self.rows), jnp.roll(self.rows, -1)))


def runs(labels: Array, rows: Array | None = None) -> Runs:
    """Sort entries by label and then by row."""
    rows = jnp.arange(len(labels), dtype=jnp.int32) if rows is None else rows
    labels, rows = lax.sort((labels, rows), num_keys=2)
    in_track, changes = labels >= 0, labels[1:] != labels[:-1]
    return Runs(
        rows,
        labels,
        in_track,
        in_track & jnp.append(True, changes),
        in_track & jnp.append(changes, True),
    )


def canonical(associations: Array, data: Detections) -> Array:
    """Label each track by the row of its first detection, and padding by -1."""
    tracks = runs(jnp.where(data.is_valid, jnp.asarray(associations, jnp.int32), -1))
    start = lax.cummax(jnp.where(tracks.is_first, jnp.arange(len(data)), 0))
    return tracks.by_row(jnp.where(tracks.in_track, tracks.rows[start], -1))


def labelled(previous: Array, longest: int) -> Array:
    """Each row's first row, given its predecessor, for tracks of at most `longest` detections."""
    first = jnp.where(previous < 0, jnp.arange(len(previous), dtype=jnp.int32), previous)
    return lax.scan(lambda x, _: (take(x, x), None), first, length=longest.bit_length())[0]


def predecessors(associations: Any, data: Detections) -> Array:
    """The row that each row follows in its track, or -1."""
    tracks = runs(jnp.where(data.is_valid, jnp.asarray(associations, jnp.int32), -1))
    follows = tracks.in_track & ~tracks.is_first
    return tracks.by_row(jnp.where(follows, jnp.roll(tracks.rows, 1), -1))


def count_by_group(mask: Array, groups: Array, num_groups: int) -> Array:
    """`[groups]` numbers of true entries."""
    if num_groups == 1:
        return jnp.sum(mask, dtype=jnp.int32)[None]
    return jax.ops.segment_sum(mask.astype(jnp.int32), groups, num_groups)


def counts(labels: Array, data: Detections) -> tuple[Array, Array]:
    """For canonical labels, each group's number of targets and of detections from targets."""
    starts = labels == jnp.arange(len(data))
    num_targets = count_by_group(starts, data.group_index, data.num_groups)
    return num_targets, count_by_group(labels >= 0, data.group_index, data.num_groups)

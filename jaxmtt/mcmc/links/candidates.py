"""Whom each detection may be linked to, found on the host from the links that chains now have.

Candidates only propose. They need no model: a track's velocity is read off its own detections.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from jaxmtt.mcmc.links.layout import Layout
from jaxmtt.mcmc.links.neighbours import Scene, successors

# Data this small get every link as a candidate, as far as the pools hold them.
_MOST_FOR_ALL_PAIRS = 300
# The search goes deeper where there are fewer detections than this.
_MANY = 30_000
_LAGS = (1, 2, 4, 8)
_SAMPLE = 5000
# Added to the cost of a candidate that a nearer scan has already taken.
_TAKEN = 2.5
_PLACE_BITS, _COST_BITS = 24, 15
MOST_PLACES = 2**_PLACE_BITS


def with_candidates(
    layout: Layout, scene: Scene, chains: Sequence[np.ndarray], size: int
) -> Layout:
    """`layout` with pools of `size`, given each chain's `[M]` predecessors."""
    before, after = chains[0], successors(chains[-1])
    forward, variance = _velocities(scene, before)
    backward, _ = _velocities(scene, after)
    held = [(previous[previous >= 0], np.flatnonzero(previous >= 0)) for previous in chains]
    pairs = [*held, *_search(scene, forward, before, 1, variance)]
    pairs += [pair[::-1] for pair in _search(scene, backward, after, -1, variance)]
    for previous in chains if len(scene.rows) <= _MANY else ():
        pairs += _rivals(scene, forward, previous)
        pairs += [pair[::-1] for pair in _rivals(scene, backward, successors(previous))]
    codes = np.concatenate([a.astype(np.int64) << _PLACE_BITS | b for a, b in pairs])
    codes.sort()
    codes = codes[np.diff(codes, prepend=-1) > 0]
    first, second = (codes >> _PLACE_BITS).astype(np.int32), _low_bits(codes)
    gap = scene.scan[second] - scene.scan[first]
    possible = (gap > 0) & (gap <= scene.max_gap)
    first, second, gap = first[possible], second[possible], gap[possible].astype(np.float32)

    shift, elapsed = scene.differences(first, second)
    floor = variance * gap**1.5
    misses = [
        np.log1p(_squares(shift - velocity.take(rows, axis=0) * elapsed) / floor)
        for velocity, rows in ((forward, first), (backward, second))
    ]
    cost = 1.5 * np.minimum(*misses) + 0.5 * np.maximum(*misses) + 2 * np.log(gap)
    for previous in chains:
        cost[previous[second] == first] = 0
    taken_until = np.where(after >= 0, scene.scan[after], np.iinfo(np.int32).max)
    taken_from = np.where(before >= 0, scene.scan[before], -1)
    is_taken = taken_until[first] < scene.scan[second], taken_from[second] > scene.scan[first]
    first, second = layout.places[first], layout.places[second]
    return dataclasses.replace(
        layout,
        earlier=_pools(layout, second, first, cost + np.float32(_TAKEN) * is_taken[0], size, 0),
        later=_pools(
            layout, first, second, cost + np.float32(_TAKEN) * is_taken[1], size, layout.last
        ),
    )


def _search(
    scene: Scene, velocity: np.ndarray, behind: np.ndarray, direction: int, variance: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pairs of a row and one that may come next in `direction`. `behind` is where it came from."""
    rows = scene.rows
    if len(rows) <= _MOST_FOR_ALL_PAIRS:
        yield np.repeat(rows, len(rows)), np.tile(rows, len(rows))
        return
    counts = [3, 1, 1] if len(rows) > _MANY else [5, 3, 2, 1, 1, 1]
    for steps, count in enumerate([counts[0]] * (scene.num_sensors - 1) + counts, 1):
        if steps <= scene.max_gap:
            yield scene.nearest(rows, velocity, direction * steps, count)
    is_last = successors(behind)[rows] < 0
    ends, starts = rows[is_last & (behind[rows] >= 0)], rows[~is_last & (behind[rows] < 0)]
    yield from scene.across_gaps(ends, starts, velocity, direction, variance**0.5)


def _rivals(
    scene: Scene, velocity: np.ndarray, behind: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Where a link spans a gap, its far end with the rows near its other end."""
    rows = np.flatnonzero((behind >= 0) & (np.abs(scene.scan - scene.scan[behind]) > 2))
    for steps in range(-2, 3):
        near, rivals = scene.nearest(rows, velocity, steps, 2)
        yield behind[near], rivals


def _velocities(scene: Scene, behind: np.ndarray) -> tuple[np.ndarray, float]:
    """Each row's velocity, over the lag and with the shrinkage that best predict the next row.

    Also the median square of that prediction's error.
    """
    rows, lag = np.arange(len(behind)), 1
    ancestor = np.where(behind >= 0, behind, rows)
    later = np.flatnonzero(behind >= 0)
    later = later[:: 1 + len(later) // _SAMPLE]
    if not len(later):
        return np.zeros_like(scene.positions), scene.step**2
    shift, elapsed = scene.differences(behind[later], later)
    trials = []
    while lag <= _LAGS[-1]:
        guess = scene.velocity(ancestor[behind[later]], behind[later]) * elapsed
        for share in (0.0, 0.5, 0.8, 1.0):
            errors = _squares(shift - share * guess) + (1e-3 * scene.step) ** 2
            # The upper errors count most: they are the links that a search would miss.
            trials.append((np.mean(np.sqrt(errors)), np.median(errors), share, ancestor))
        ancestor, lag = ancestor[ancestor], 2 * lag
    _, variance, share, ancestor = min(trials, key=lambda trial: trial[0])
    return np.float32(share) * scene.velocity(ancestor, rows), float(variance)


def _pools(
    layout: Layout, owner: np.ndarray, other: np.ndarray, cost: np.ndarray, size: int, filler: int
) -> np.ndarray:
    """`[blocks, size, width]` each owner's cheapest others."""
    grade = np.minimum(cost * 256, 2**_COST_BITS - 1).astype(np.int64)
    codes = (owner.astype(np.int64) << _COST_BITS | grade) << _PLACE_BITS | other
    codes.sort()
    counts = np.bincount(owner, minlength=layout.last)[1:]
    ranks = np.arange(size, dtype=np.int32)[:, None]
    index = np.where(ranks < counts, np.cumsum(counts) - counts + ranks, len(codes))
    table = np.append(_low_bits(codes), np.int32(filler))[index]
    return np.ascontiguousarray(table.reshape(size, -1, layout.width).transpose(1, 0, 2))


def _low_bits(codes: np.ndarray) -> np.ndarray:
    return (codes & (2**_PLACE_BITS - 1)).astype(np.int32)


def _squares(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", vectors, vectors)

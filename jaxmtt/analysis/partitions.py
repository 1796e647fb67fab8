"""Summaries of association draws that do not depend on how each draw labels its tracks.

A draw gives every detection a non-negative label, or -1 for clutter. Only which detections share a
label means anything.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jaxmtt.errors import InputError

_MAX_MATRIX_ROWS = 10_000
# Comparing n draws with each other visits n² M labels; these bound n.
_MAX_COMPARED = 400
_MAX_VISITS = 3e8
_LABELS_AT_ONCE = 20_000


def coassociation(associations: ArrayLike, rows: ArrayLike | None = None) -> np.ndarray:
    """The probability that two detections come from one target, from `[..., M]` draws.

    The matrix is `[M, M]`, or covers only the detections indexed by `rows`. Clutter shares a target
    with nothing, so the diagonal is the probability of not being clutter.
    """
    draws = _as_draws(associations)
    if rows is not None:
        draws = draws[:, np.asarray(rows)].reshape(len(draws), -1)
    size = draws.shape[1]
    if size > _MAX_MATRIX_ROWS:
        raise InputError(
            f"a co-association matrix of {size:,} detections needs {8e-9 * size**2:.1f} GB; "
            f"pass rows= with at most {_MAX_MATRIX_ROWS:,} of them"
        )
    together = np.zeros((size, size), np.int32)
    for labels in draws:
        together += labels[:, None] == np.where(labels < 0, -2, labels)
    return together / len(draws)


def representative(associations: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """One partition that stands for `[..., M]` draws, and a confidence for each detection.

    The loss is the posterior expected variation of information (Wade and Ghahramani 2018), which
    is a sum over tracks. Starting from the best draw, each other draw replaces the parts that it
    explains better. Every track is therefore a whole track of some draw and obeys the model's
    constraints, and the number of tracks stays within the range of the draws.

    Returns:
        track: `[M]`, numbered from 0 in order of first detection; -1 is clutter.
        probability: `[M]`, the share of draws that agree, after pairing each draw's tracks one to
            one with these by overlap. For clutter, the share of draws that call it clutter.
    """
    draws = _as_draws(associations)
    size = draws.shape[1]
    count = int(np.clip(np.sqrt(_MAX_VISITS / size), 8, _MAX_COMPARED))
    chosen = np.unique(np.linspace(0, len(draws) - 1, count).round().astype(int))
    candidates = np.stack([_renumber(draws[index]) for index in chosen])
    losses = _expected_losses(candidates, clutter_probability=np.mean(draws < 0, axis=0))
    last_labels = candidates.max(axis=1)

    first, *others = np.argsort(losses.sum(axis=1), kind="stable")
    track, loss = candidates[first], losses[first]
    for index in others:
        better = _better_parts(track, candidates[index], gain=loss - losses[index])
        if not better.any():
            continue
        offered = np.where(candidates[index] < 0, -1, candidates[index] + size)
        merged = _renumber(np.where(better, offered, track))
        if last_labels.min() <= merged.max() <= last_labels.max():
            track, loss = merged, np.where(better, losses[index], loss)
    return track, agreement(track, draws)


def agreement(track: np.ndarray, associations: ArrayLike) -> np.ndarray:
    """The `probability` of `representative`, for any `[M]` partition `track`."""
    draws = _as_draws(associations)
    rows = np.argsort(track, kind="stable")[np.sum(track < 0) :]
    ours, agreed = track[rows].astype(np.int64), np.zeros(len(rows), int)
    is_start, count = np.diff(ours, prepend=-1) != 0, 1 + _LABELS_AT_ONCE // len(track)
    for low in range(0, len(draws), count) if len(rows) else ():
        theirs = draws[low : low + count, rows]
        draw, at = np.nonzero(is_start | (theirs != np.roll(theirs, 1, axis=1)))
        lengths, labels = np.diff(draw * len(rows) + at, append=theirs.size), theirs[draw, at]
        # Numbered apart, several draws are paired as one.
        labels = np.where(labels < 0, -1, labels + draw * (np.int64(labels.max()) + 1))
        agrees = _paired(ours[at] + draw * (ours[-1] + 1), labels, lengths, rows[at])
        agreed += np.repeat(agrees, lengths).reshape(theirs.shape).sum(axis=0)
    counts = np.sum(draws < 0, axis=0)
    counts[rows] = agreed
    return counts / len(draws)


def _as_draws(associations: ArrayLike) -> np.ndarray:
    draws = np.asarray(associations)
    if draws.ndim == 0 or draws.size == 0 or draws.dtype.kind != "i":
        raise InputError(
            "associations must be signed integers of shape [..., M] with at least one draw, "
            f"not {draws.dtype} of shape {draws.shape}"
        )
    return draws.reshape(-1, draws.shape[-1])


def _renumber(labels: np.ndarray) -> np.ndarray:
    real = labels >= 0
    _, first, inverse = np.unique(labels[real], return_index=True, return_inverse=True)
    numbered = np.full(len(labels), -1, np.int32)
    numbered[real] = np.argsort(np.argsort(first))[inverse]
    return numbered


def _blocks(labels: np.ndarray) -> np.ndarray:
    """Renumbered labels, with each clutter detection given a block of its own."""
    return np.where(labels < 0, labels.max() + np.cumsum(labels < 0), labels)


def _expected_losses(draws: np.ndarray, clutter_probability: np.ndarray) -> np.ndarray:
    """Each detection's share of each draw's expected loss, up to a constant.

    A block A costs |A| log |A| − 2 E Σ_B |A ∩ B| log |A ∩ B|, over the blocks B of another draw.
    That cannot tell clutter from a track seen once, so confusing the two costs one more bit.
    """
    size = draws.shape[1]
    ones, each = np.ones(size, np.int32), np.arange(size, dtype=np.int32)
    members = [sparse.csr_array((ones, (_blocks(labels), each))) for labels in draws]
    everyone = sparse.vstack(members).T.tocsr()
    losses = np.log(2) * np.abs((draws < 0) - clutter_probability)
    for loss, member in zip(losses, members, strict=True):
        overlap, sizes = member @ everyone, member.sum(axis=1)
        shared = np.add.reduceat(overlap.data * np.log(overlap.data), overlap.indptr[:-1])
        loss += member.T @ (np.log(sizes) - 2 * shared / (sizes * len(draws)))
    return losses


def _better_parts(current: np.ndarray, offered: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The detections to take from `offered`, in sets that cut no track of either partition."""
    left = _blocks(current)
    right = _blocks(offered) + left.max() + 1
    links = sparse.coo_array((np.ones(len(left)), (left, right)), shape=(right.max() + 1,) * 2)
    part = connected_components(links, directed=False)[1][left]
    return (np.bincount(part, gain) > 1e-9)[part]


def _paired(
    track: np.ndarray, labels: np.ndarray, lengths: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Which stretches of `track` one draw's `labels` agree with, pairing large overlaps first."""
    both = labels >= 0
    width = np.int64(labels.max()) + 1
    cells, first, inverse = np.unique(
        track[both] * width + labels[both], return_index=True, return_inverse=True
    )
    first, overlap = rows[both][first], np.bincount(inverse, lengths[both])
    ours, theirs = np.divmod(cells, width)
    paired = np.zeros(len(cells), bool)
    # Ties go to the earlier detection, which no relabelling can change.
    free = np.lexsort((first, -overlap))
    while len(free):
        firsts = [np.unique(side[free], return_index=True)[1] for side in (ours, theirs)]
        best = free[np.intersect1d(firsts[0], firsts[1])]
        paired[best] = True
        free = free[~np.isin(ours[free], ours[best]) & ~np.isin(theirs[free], theirs[best])]
    agrees = np.zeros(len(track), bool)
    agrees[both] = paired[inverse]
    return agrees

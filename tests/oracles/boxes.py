"""The weights of boxes that hide each other, a scan at a time. Gaps must be under 19 scans."""

import itertools

import numpy as np
from scipy.special import expit, logit


def corners(box):
    return box[..., :2] - box[..., 2:] / 2, box[..., :2] + box[..., 2:] / 2


def covered(box, others):
    (low, high), (lows, highs) = corners(box), corners(others)
    sides = np.maximum(np.minimum(high, highs) - np.maximum(low, lows), 0)
    return min(sides.prod(axis=1).sum() / box[2:].prod(), 1.0)


def prior(boxes, max_gap, birth, clutter, detect, survive, initial, redetect, **geometry):
    occlusion, width = geometry["occlusion"], geometry["edge_width"]
    low, high = corners(boxes)
    margins = np.minimum(low - low.min(axis=0), high.max(axis=0) - high).min(axis=1)
    nearness = np.exp(-margins / width)
    usual = np.exp(-np.quantile(margins, np.linspace(0, 1, 64)) / width).mean()
    leaves = geometry["exit_probability"] * nearness
    enters = 1 - geometry["entry_share"] + geometry["entry_share"] * nearness / usual

    def chance(misses, cover):
        return expit(logit(redetect if misses else detect) - occlusion * cover)

    def first_seen(scan):
        waits = (survive * (1 - detect)) ** np.arange(scan + 1)
        return detect * (birth * waits.sum() + initial * waits[-1])

    def unseen(scans, cover, misses=0):
        if scans == 0 or misses == max_gap:
            return 1.0
        missed = 1 - chance(misses, cover)
        return 1 - survive + survive * missed * unseen(scans - 1, 0.5, misses + 1)

    def cover_of(scan, i):
        return covered(boxes[i], boxes[(scan == scan[i]) & (np.arange(len(scan)) != i)])

    def link(scan, i, j):
        gap = scan[j] - scan[i]
        weight = (0 < gap <= max_gap) * (1 - leaves[i]) * survive**gap
        cover = cover_of(scan, i)
        for step in range(1, gap):
            weight *= 1 - chance(step - 1, cover)
            box = boxes[i] + (boxes[j] - boxes[i]) * step / gap
            cover = round(5 * covered(box, boxes[scan == scan[i] + step])) / 5
        return weight * chance(gap - 1, cover)

    def weigh(labels, time, scan, num_scans):
        weight = np.exp(-sum(map(first_seen, range(num_scans))) - clutter * num_scans)
        weight *= clutter ** np.sum(labels < 0)
        for label in set(labels) - {-1}:
            rows = np.flatnonzero(labels == label)
            first, last = rows[0], rows[-1]
            weight *= first_seen(scan[first]) * (enters[first] if scan[first] else 1)
            weight *= np.prod([link(scan, i, j) for i, j in itertools.pairwise(rows)])
            silence = unseen(num_scans - 1 - scan[last], cover_of(scan, last))
            weight *= leaves[last] + (1 - leaves[last]) * silence
        return weight

    return weigh

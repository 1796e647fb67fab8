"""The links that the report asks about, in the order in which they are most worth answering."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxmtt.analysis import rivals
from jaxmtt.analysis.results import Results

# The highest setting of the player's "Doubt below".
SURE = 0.95
# A rival that comes with more changes than this is shown by itself.
_MOST_CHANGES = 12
_PRIME = 2**31 - 1


class Questions(NamedTuple):
    """For each: the detection, its `rivals.alternatives`, and its `rivals.stakes`.

    `changes` is `[2, N]` detections and predecessors: for one question after another, the commonest
    knot that holds its alternative. `ends` says where each question's stop.
    """

    detection: np.ndarray
    alternative: np.ndarray
    probability: np.ndarray
    stake: np.ndarray
    changes: np.ndarray
    ends: np.ndarray


def questions(fit: Results, is_shown: np.ndarray | None = None) -> Questions:
    """Every doubtful link and start of a run with links, as far as `[M]` detections are shown."""
    found, previous = rivals.dissent(fit), np.asarray(fit.previous)
    alternative, probability = rivals.alternatives(found, len(previous))
    chance = np.asarray(fit.link_probability)
    is_asked = (chance < SURE) & (probability > 0)
    if is_shown is not None:
        is_there = np.append(is_shown, True)
        is_asked &= is_shown & is_there[previous] & is_there[alternative]
    asked = np.flatnonzero(is_asked)
    asked, knot = asked[np.argsort(chance[asked], kind="stable")], rivals.knots(found, previous)
    stake = rivals.stakes(found, knot, asked)
    order = np.argsort(-stake, kind="stable")
    asked = asked[order]
    changes = _changes(found, knot, asked, alternative)
    return Questions(asked, alternative[asked], probability[asked], stake[order], *changes)


def _changes(
    found: rivals.Dissent, knot: np.ndarray, asked: np.ndarray, alternative: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    sizes, pairs = np.bincount(knot), np.stack([found.row, found.previous])
    # Knots with the same sum of a scrambled number for each link are taken to be the same.
    sums = np.bincount(knot, ((found.row * 40_503 + found.previous) % _PRIME) ** 2 % _PRIME)
    _, kind, counts = np.unique(sums, return_inverse=True, return_counts=True)
    entries = np.flatnonzero(found.previous == alternative[found.row])
    own = knot[entries]
    entries = entries[np.lexsort((sizes[own], -counts[kind[own]], found.row[entries]))]
    entries = entries[np.searchsorted(found.row[entries], asked)]
    members, stops = np.argsort(knot, kind="stable"), np.cumsum(sizes)
    chosen = [
        members[stops[k] - sizes[k] : stops[k]] if sizes[k] <= _MOST_CHANGES else [entry]
        for entry, k in zip(entries, knot[entries], strict=True)
    ]
    return pairs[:, np.concatenate([entries[:0], *chosen])], np.cumsum(list(map(len, chosen)))

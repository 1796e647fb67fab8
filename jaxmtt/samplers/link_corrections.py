"""Continuing a run of the link sampler under corrections, and keeping its tracks' numbers.

`Run.corrections` holds "links", `[N, 3]` as `rule_table` takes them, and "rows", `[N, 2]` the same
detections as rows of the input. "track" and "previous" are the result from before them, if any.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmtt.analysis.links import best_matching
from jaxmtt.analysis.results import Tracks
from jaxmtt.analysis.rivals import Dissent, knots
from jaxmtt.errors import InputError
from jaxmtt.inference.run import Run
from jaxmtt.inference.sampler import Estimate
from jaxmtt.mcmc.links.layout import Layout
from jaxmtt.mcmc.links.neighbours import Scene
from jaxmtt.mcmc.links.rules import rule_table

# An earlier link gives way to one that is better by so many standard errors, from so many batches.
_STANDARD_ERRORS, _BATCHES = 2, 8


def ruled(layout: Layout, run: Run, even_if_empty: bool = False) -> Layout:
    """`layout` with the table of the run's corrections.

    An empty table costs about 3% of a step, and spares a later correction its own program.
    """
    if run.corrections is None and not even_if_empty:
        return layout
    links = np.zeros((0, 3), int) if run.corrections is None else run.corrections["links"]
    return dataclasses.replace(layout, rules=rule_table(layout, links))


def broken(previous: np.ndarray, links: np.ndarray) -> np.ndarray:
    """`[..., N]` which corrections the `[..., M]` predecessors go against."""
    return (previous[..., links[:, 0]] == links[:, 1]) != (links[:, 2] > 0)


def mended(previous: np.ndarray, corrections: Mapping[str, np.ndarray], scene: Scene) -> np.ndarray:
    """`[M]` predecessors with few changes that obey the corrections, to start a chain."""
    links, rows = corrections["links"], corrections["rows"]
    required, refused = links[links[:, 2] > 0], links[links[:, 2] == 0]
    previous = np.where(np.isin(previous, required[:, 1]), np.int32(-1), previous)
    previous[links[broken(previous, links), 0]] = -1
    previous[required[:, 0]] = required[:, 1]
    if not broken(previous, links).any():
        return previous

    # Rows that must follow something share out the nearest detections that they may follow.
    needy, pairs = np.setdiff1d(refused[refused[:, 1] < 0, 0], required[:, 0]), []
    free = np.setdiff1d(scene.rows, required[:, 1])
    for row in needy:
        gap = scene.scan[row] - scene.scan[free]
        near = np.setdiff1d(
            free[(gap > 0) & (gap <= scene.max_gap)], refused[refused[:, 0] == row, 1]
        )
        cost = step_lengths(scene, near, np.full_like(near, row)) * (near != previous[row])
        cost *= (scene.scan[row] - scene.scan[near]) ** 1.5
        pairs += [(row, x, rank) for rank, x in enumerate(near[np.argsort(cost)[: len(needy)]])]
    previous[needy] = -1
    if pairs:
        later, earlier, rank = np.transpose(pairs)
        later, earlier = best_matching(later, earlier, 1 - rank / (len(needy) ** 2 + 1))
        previous[np.isin(previous, earlier)] = -1
        previous[later] = earlier
    if len(stuck := rows[broken(previous, links), 0]):
        raise InputError(
            f"the corrections say that row {stuck[0]} follows some row, and leave it none to "
            f"follow within max_gap={scene.max_gap} frames; the run is unchanged"
        )
    return previous


def step_lengths(scene: Scene, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    return np.linalg.norm(scene.differences(earlier, later)[0], axis=1)


def steadied(best: np.ndarray, drawn: np.ndarray, corrections: Any) -> np.ndarray:
    """The `[M]` links to report, given the `best` of the `[chain, draw, M]` predecessors `drawn`.

    Near ties would fall differently in each run by chance, and move tracks that a person has
    already looked over. Within Monte Carlo error, they stay as they were before the corrections.
    """
    if corrections is None:
        return best
    links, best, draws = corrections["links"], best.copy(), drawn.reshape(-1, len(best))
    # The best matching can leave out a row that must follow something, which no draw does.
    rows, knot = _differences(best, draws[-1])
    rows = rows[np.isin(knot, knot[np.isin(rows, links[broken(best, links), 0])])]
    best[rows] = draws[-1, rows]
    if (before := corrections.get("previous")) is None or len(draws) < _BATCHES:
        return best
    rows, knot = _differences(best, before)
    is_new, is_old = (draws[:, rows] == x[rows] for x in (best, before))
    batches = np.array_split(is_new.astype(int) - is_old, _BATCHES)
    gains = np.array([np.bincount(knot, batch.mean(axis=0)) for batch in batches])
    is_tie = gains.mean(axis=0) < _STANDARD_ERRORS * gains.std(axis=0, ddof=1) / _BATCHES**0.5
    rows = rows[is_tie[knot] & ~np.isin(knot, knot[~is_old.any(axis=0)])]
    best[rows] = before[rows]
    return best


def _differences(ours: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose links differ, and their knots, each of which can change by itself."""
    rows = np.flatnonzero(ours != theirs)
    return rows, knots(Dissent(0 * rows, rows, theirs[rows], 1), ours)


def as_corrected(estimate: Estimate, run: Run) -> Estimate:
    """`estimate` with the corrections in its summary, and its tracks numbered as before them."""
    if run.corrections is None:
        return estimate
    table = np.column_stack([run.corrections["rows"], run.corrections["links"][:, 2]]).tolist()
    listed = [{"row": a, "previous": None if b < 0 else b, "linked": c} for a, b, c in table]
    estimate = estimate._replace(summary={**estimate.summary, "corrections": listed})
    if "track" not in run.corrections or estimate.tracks is None:
        return estimate
    numbers = inherited(estimate.track, run.corrections["track"])
    order = np.argsort(numbers[estimate.tracks.track], kind="stable")
    time, track, mean, std = (np.asarray(x)[order] for x in estimate.tracks[:4])
    place = np.zeros(numbers.max() + 1, int)  # No row of any table reads an unused number's entry.
    place[numbers[:-1]] = np.arange(len(numbers) - 1)
    columns = {name: values[place] for name, values in (estimate.track_columns or {}).items()}
    return estimate._replace(
        track=numbers[estimate.track],
        tracks=Tracks(time, numbers[track], mean, std, estimate.tracks.names),
        track_columns=columns or None,
    )


def inherited(track: np.ndarray, before: np.ndarray) -> np.ndarray:
    """A number for each track, and then -1, such that the most rows keep theirs from `before`.

    A track that inherits none gets a number that was not in use.
    """
    numbers = np.full(track.max() + 2, -1, np.int32)
    if (both := (track >= 0) & (before >= 0)).any():
        (new, old), shared = np.unique([track[both], before[both]], axis=1, return_counts=True)
        heirs, legacies = best_matching(new, old, shared / shared.max())
        numbers[heirs] = legacies
    fresh = np.flatnonzero(numbers[:-1] < 0)
    numbers[fresh] = before.max() + 1 + np.arange(len(fresh))
    return numbers

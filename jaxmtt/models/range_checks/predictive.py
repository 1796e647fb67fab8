"""Posterior predictive checks of a home-range model.

Each statistic is computed, for every posterior draw, on that draw's tracks and on a replicate
simulated at its parameters. They look for the habits that make one real animal pass for several:
resting or returning to a spot, making excursions, coming and going, and being seen unevenly.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from jaxmtt.models.checks import MISFIT_P_VALUE
from jaxmtt.models.detections import Detections
from jaxmtt.models.range_checks.ranges import Ranges

_TAIL = 0.02
_MOST_STEPS = 2000
_STANDARD_ERRORS = 3
_DESCRIPTIONS = {
    "short_steps": "percentage of a target's moves that are very short",
    "long_steps": "percentage of a target's moves that are very long",
    "presence": "percentage of the study between a target's first and last detection",
    "unevenness": "coefficient of variation of the detections per target",
}


def predictive_checks(data: Detections, ranges: Ranges) -> dict[str, dict[str, Any]]:
    """The `checks` of `summarize`. Those that the data cannot support are left out.

    Replicates are added until every p-value is clearly on one side of the limit, or `ranges` ends.
    """
    rng, batches = np.random.default_rng(0), []
    for batch in ranges.batches():
        batches.append(_statistics(rng, data, batch))
        pairs = {name: np.hstack([each[name] for each in batches]) for name in batches[0]}
        checks = _compared(pairs)
        doubt = _STANDARD_ERRORS * np.sqrt(MISFIT_P_VALUE / pairs["presence"].shape[1])
        tails = [min(check["p_value"], 1 - check["p_value"]) for check in checks.values()]
        if all(abs(tail - MISFIT_P_VALUE) > doubt for tail in tails):
            break
    return checks


def _statistics(
    rng: np.random.Generator, data: Detections, ranges: Ranges
) -> dict[str, np.ndarray]:
    """Each check's statistic, as `[observed or replicated, draw]`."""
    group = np.zeros(len(data), int) if data.group is None else np.asarray(data.group)
    members = [np.flatnonzero(group == index) for index in range(data.num_groups)]
    pairs = _steps(rng, data, ranges) if data.observed is None else {}
    by_draw = [_tracks(rng, members, ranges, draw) for draw in range(len(ranges.labels))]
    pairs["presence"], pairs["unevenness"] = np.transpose(by_draw, (2, 1, 0))
    return pairs


def _compared(pairs: dict[str, np.ndarray]) -> dict[str, dict[str, Any]]:
    checks = {}
    for name, pair in pairs.items():
        usable = np.isfinite(pair).all(axis=0)
        if usable.mean() > 0.5:
            observed, replicated = pair[:, usable]
            low, high = np.quantile(replicated, [0.025, 0.975])
            checks[name] = {
                "description": _DESCRIPTIONS[name],
                "observed": np.median(observed),
                "low": low,
                "high": high,
                "p_value": np.mean(1 + np.sign(np.round(replicated - observed, 9))) / 2,
            }
    return checks


def _steps(rng: np.random.Generator, data: Detections, ranges: Ranges) -> dict[str, np.ndarray]:
    """`[observed or replicated, draw]` percentages of steps in each tail of their distribution.

    A step over dt has variance 2 v (1 - exp(-λ dt)) plus the noise, wherever the centre is.
    """
    last = np.where(ranges.labels < 0, len(data) + ranges.labels.max(), ranges.labels)
    rows = np.argsort(last, axis=1, kind="stable")[:, :_MOST_STEPS]
    labels = np.take_along_axis(ranges.labels, rows, axis=1)
    is_step = (np.diff(labels) == 0) & (labels[:, 1:] >= 0)
    dt = np.where(is_step, np.diff(np.asarray(data.time, float)[rows]), np.inf)
    values = np.asarray(data.value, float)[rows]
    noise = np.square(ranges.noise_std, dtype=float)[:, None, None] + np.zeros(values.shape)
    if data.noise_std is not None:
        noise += np.square(data.noise_std)[rows]
    # [draw, step, class]
    pull = -np.expm1(-dt[..., None] * np.maximum(ranges.rate[:, None], 1e-30))
    moved = 2 * ranges.variance[:, None] * pull
    variance = moved[..., None] + (noise[:, 1:] + noise[:, :-1])[:, :, None]

    def tails(values: np.ndarray) -> np.ndarray:
        squares = np.sum(np.diff(values, axis=1)[:, :, None] ** 2 / variance, axis=-1)
        level = np.sum(ranges.weight[:, None] * special.chdtr(values.shape[-1], squares), axis=-1)
        return 100 * np.sum(is_step & [level < _TAIL, level > 1 - _TAIL], -1) / is_step.sum(1)

    replicate = _wander(rng, ranges, is_step, pull, values.shape[-1])
    with np.errstate(invalid="ignore", divide="ignore"):
        both = np.stack([tails(values), tails(rng.normal(replicate, np.sqrt(noise)))], axis=1)
    return {"short_steps": both[0], "long_steps": both[1]}


def _wander(
    rng: np.random.Generator, ranges: Ranges, is_step: np.ndarray, pull: np.ndarray, size: int
) -> np.ndarray:
    """`[draw, entry, size]` offsets from the centre, with a fresh class for each track."""
    pull = np.pad(pull, ((0, 0), (1, 0), (0, 0)), constant_values=1.0)
    track = np.cumsum(np.pad(~is_step, ((0, 0), (1, 0))), axis=1)
    uniform = np.take_along_axis(np.asarray(rng.random(track.shape)), track, axis=1)
    chosen = np.sum(uniform[..., None] > np.cumsum(ranges.weight, axis=1)[:, None, :-1], axis=-1)
    pull = np.take_along_axis(pull, chosen[..., None], axis=2)
    variance = np.take_along_axis(ranges.variance, chosen, axis=1)[..., None]
    offsets = rng.normal(size=(*track.shape, size)) * np.sqrt(variance * pull * (2 - pull))
    for entry in range(1, track.shape[1]):
        offsets[:, entry] += (1 - pull[:, entry]) * offsets[:, entry - 1]
    return offsets


def _tracks(
    rng: np.random.Generator, members: list[np.ndarray], ranges: Ranges, draw: int
) -> np.ndarray:
    """`[observed or replicated, presence or unevenness]` for one draw, over all groups.

    Any order of a group's labels in time is as likely as any other, and so a shuffle replicates it.
    """
    spans: tuple[list[Any], ...] = [], []
    shares: tuple[list[Any], ...] = [], []
    for rows, total in zip(members, ranges.total[draw], strict=True):
        labels = ranges.labels[draw, rows]
        labels = labels[labels >= 0]
        if len(labels) < 2:
            continue
        rates = np.full(total, 1 / total)
        if ranges.concentration is not None:
            rates = rng.dirichlet(np.full(total, float(ranges.concentration[draw])))
        _, sizes = np.unique(labels, return_counts=True)
        replicated = rng.multinomial(len(labels), rates)
        for side, (order, count) in enumerate(
            [(labels, sizes), (rng.permutation(labels), replicated[replicated > 0])]
        ):
            first = np.unique(order, return_index=True)[1]
            last = len(order) - 1 - np.unique(order[::-1], return_index=True)[1]
            spans[side].extend((last - first)[sizes > 1] / (len(order) - 1))
            shares[side].extend(count / count.mean())
    if not spans[0]:
        return np.full((2, 2), np.nan)
    return np.array([[100 * np.mean(a), np.std(b)] for a, b in zip(spans, shares, strict=True)])

"""What labelled tracks say about how a species moves, as priors for the `animals` model.

Each animal has its own radius and crossing time. Its likelihood is computed once, on a grid over
those two and the shared location error. Summing over the grid then gives the likelihood of any
population, in which log radius is normal and log crossing time is normal about log radius plus a
constant. An animal with few fixes has a flat likelihood, and so has little say.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np
from scipy import optimize, special, stats

from jaxmtt.errors import InputError
from jaxmtt.models.detections import Detections
from jaxmtt.models.presets.animals import RADIUS_IN_STD, animals
from jaxmtt.models.presets.scales import scales
from jaxmtt.models.priors import LogNormal
from jaxmtt.rbmcda.joint import filter_runs
from jaxmtt.rbmcda.partition import runs
from jaxmtt.rbmcda.track import Tracker

# Sightings are far apart in time, where the many short steps of a dense series say nothing. Such a
# series is dealt at random into sparser ones, whose log likelihoods are averaged.
_SERIES_LENGTH = 100
_MOST_SERIES = 3
_FEWEST_FIXES = 3
# The grid's steps and reach, on the log scale.
_RADIUS_STEP, _TIME_STEP, _ERROR_STEP = 0.2, 0.4, 0.4
_RADIUS_REACH, _TIME_REACH = 3.0, 5.0
_ERROR_RANGE = (-4.4, 0.0)
_IMPORTANCE_DRAWS = 4000
_IMPORTANCE_ROUNDS = 6
# The model's classes carry the spread of radii. The rest of the spread of crossing times goes into
# their prior, as the variance of the mean of this many new animals.
_HANDFUL = 4


class Calibration(NamedTuple):
    """Priors in the data's units, the numbers behind them, and reasons for a second look."""

    priors: dict[str, LogNormal]
    num_animals: int
    num_fixes: int
    warnings: list[str]


class Grid(NamedTuple):
    """Logs of the radius, the crossing time and the location error."""

    radius: np.ndarray
    time: np.ndarray
    error: np.ndarray


def fit_population(data: Detections) -> Calibration:
    """Fit the population to the detections that have an identity."""
    tracks, doubts = _usable_tracks(data)
    grid = _grid(data, tracks)
    surfaces = _log_likelihoods(data, tracks, grid)
    draws, weights, error_weights = _draw_population(grid, surfaces)
    radius, time, radius_spread, time_spread = draws.T
    priors = {
        "range_radius": _log_normal(radius, weights),
        "crossing_time": _log_normal(time, weights, weights @ np.exp(2 * time_spread) / _HANDFUL),
        "range_spread": _log_normal(radius_spread, weights),
        "location_error": _log_normal(grid.error, error_weights, (_ERROR_STEP / 2) ** 2),
    }
    if len(tracks) < 5:
        doubts.append(
            f"With {len(tracks)} animal{'s' * (len(tracks) > 1)}, the spread between animals is "
            "mostly assumed. Calibrate on five or more, of both sexes, if you can."
        )
    duration = np.median([np.ptp(data.time[rows]) for rows in tracks])
    if priors["crossing_time"].median > duration / 3:
        doubts.append(
            "Most tracks end before the animal has crossed its range three times, so the size of "
            "a range is poorly known. Use longer tracks, of animals that have settled."
        )
    return Calibration(priors, len(tracks), sum(map(len, tracks)), doubts)


def _usable_tracks(data: Detections) -> tuple[list[np.ndarray], list[str]]:
    """The rows of each animal, and what was left out."""
    if data.identity is None:
        raise InputError("calibration needs known identities; name their column with --id")
    identity = np.where(data.is_valid, data.identity, -1)
    keys = np.column_stack([data.time, data.value])
    _, fix = np.unique(keys, axis=0, return_inverse=True)
    known = identity >= 0
    claims = np.unique(np.column_stack([fix, identity])[known], axis=0)[:, 0]
    shared = known & (np.bincount(claims, minlength=len(data))[fix] > 1)
    doubts = []
    if shared.any():
        doubts.append(f"Left out {shared.sum()} rows whose fix is listed for more than one animal.")
    if unknown := np.sum(data.is_valid) - known.sum():
        doubts.append(f"Left out {unknown} rows without an identity.")
    names = getattr(data.source, "identity_names", ())
    tracks, unusable = [], []
    for label in np.unique(identity[known]):
        rows = np.flatnonzero((identity == label) & ~shared)
        places = len(np.unique(data.value[rows], axis=0))
        if places >= _FEWEST_FIXES and np.ptp(data.time[rows]) > 0:
            tracks.append(rows)
        else:
            unusable.append(names[label] if names else str(label))
    if not tracks:
        raise InputError(
            f"no animal has fixes at {_FEWEST_FIXES} different places and at different times; "
            "check that --id names the column of animals"
        )
    if unusable:
        doubts.append(
            f"Left out animals with fixes at fewer than {_FEWEST_FIXES} places, or all at one "
            f"time: {', '.join(unusable[:20])}{' and more' * (len(unusable) > 20)}."
        )
    return tracks, doubts


def _grid(data: Detections, tracks: list[np.ndarray]) -> Grid:
    """Centred on the tracks' own extent, and between their gaps and their duration."""
    hidden = False if data.observed is None else ~data.observed
    values = np.ma.masked_array(data.value, hidden)
    std = np.median([np.sqrt(values[rows].var(axis=0, ddof=1).mean()) for rows in tracks])
    durations = np.array([np.ptp(data.time[rows]) for rows in tracks])
    time = np.median(durations / np.sqrt([min(len(rows), _SERIES_LENGTH) for rows in tracks]))
    errors = std * np.exp(np.arange(_ERROR_RANGE[0], _ERROR_RANGE[1] + 1e-9, _ERROR_STEP))
    return Grid(
        np.log(RADIUS_IN_STD * std) + np.arange(-_RADIUS_REACH, _RADIUS_REACH + 1e-9, _RADIUS_STEP),
        np.log(time) + np.arange(-_TIME_REACH, _TIME_REACH + 1e-9, _TIME_STEP),
        np.unique(np.log(np.maximum(errors, scales(data).noise_floor))),
    )


def _log_likelihoods(data: Detections, tracks: list[np.ndarray], grid: Grid) -> np.ndarray:
    """`[animal, error, radius, time]`."""
    rng, owners = np.random.default_rng(0), []
    series: list[np.ndarray] = []
    for animal, rows in enumerate(tracks):
        count = min(-(-len(rows) // _SERIES_LENGTH), _MOST_SERIES)
        dealt = np.array_split(rng.permutation(rows)[: count * _SERIES_LENGTH], count)
        series += map(np.sort, dealt)
        owners += [animal] * count
    labels = np.repeat(np.arange(len(series)), list(map(len, series)))
    listed = jax.tree.map(lambda leaf: leaf[np.concatenate(series)], data)
    listed = listed.replace(identity=None, marks=None)
    model = animals(data.replace(marks=None), num_classes=1, unevenness=0.0)

    def of_animals(point: jax.Array, listed: Detections) -> jax.Array:
        params = dict(zip(("location_error", "range_radius", "crossing_time"), point, strict=True))
        tracker = Tracker(model.parts(params), listed.take(0))
        log_densities, _ = filter_runs(tracker, listed, runs(jax.numpy.asarray(labels)))
        return jax.ops.segment_sum(log_densities, np.array(owners)[labels], len(tracks))

    points = np.exp(np.stack(np.meshgrid(grid.error, grid.radius, grid.time, indexing="ij"), -1))
    with jax.enable_x64(True):
        rows, of_row = listed.on_device(), jax.jit(jax.vmap(of_animals, (0, None)))
        sums = [np.asarray(of_row(row, rows)) for row in points.reshape(-1, len(grid.time), 3)]
    means = np.reshape(sums, (*points.shape[:3], -1)) / np.bincount(owners)
    return np.moveaxis(means, -1, 0)


def _draw_population(grid: Grid, surfaces: np.ndarray) -> tuple[np.ndarray, ...]:
    """Weighted posterior draws of the logs of the median radius, the median time and the spread of
    each, and the posterior probability of each location error."""
    flat = surfaces.reshape(*surfaces.shape[:2], -1)
    peaks = flat.max(axis=2)
    likelihoods = np.exp(flat - peaks[..., None]).reshape(peaks.size, -1).T
    radius, time = (x.ravel() for x in np.meshgrid(grid.radius, grid.time, indexing="ij"))
    center = np.array([grid.radius.mean(), grid.time.mean(), np.log(0.4), np.log(0.4)])
    widths = np.array([1.5, 2.5, 0.5, 0.5])

    def log_posterior(points: np.ndarray) -> np.ndarray:
        """`[point, error]`."""
        wider = radius - points[:, :1]
        slower = time - points[:, 1:2] - wider
        spreads = np.exp(points[:, 2:])
        squares = (wider / spreads[:, :1]) ** 2 + (slower / spreads[:, 1:]) ** 2
        evidence = special.softmax(-squares / 2, axis=1) @ likelihoods
        log_evidence = np.log(np.maximum(evidence, 1e-300)).reshape(-1, *peaks.shape) + peaks
        log_prior = stats.norm.logpdf(points, center, widths).sum(axis=1)
        return log_evidence.sum(axis=1) + log_prior[:, None]

    found = optimize.minimize(lambda x: -special.logsumexp(log_posterior(x[None])), center)
    mean, cov = found.x, found.hess_inv
    for seed in range(_IMPORTANCE_ROUNDS):
        proposal = stats.multivariate_t(mean, cov + 1e-4 * np.eye(4), df=5, seed=seed)
        draws = proposal.rvs(_IMPORTANCE_DRAWS)
        joint = special.softmax(log_posterior(draws) - proposal.logpdf(draws)[:, None])
        weights = joint.sum(axis=1)
        mean, cov = weights @ draws, np.cov(draws.T, aweights=weights, ddof=0)
    return draws, weights, joint.sum(axis=0)


def _log_normal(logs: np.ndarray, weights: np.ndarray, more_variance: float = 0.0) -> LogNormal:
    mean = weights @ logs
    log_std = np.sqrt(weights @ (logs - mean) ** 2 + more_variance)
    return LogNormal(float(f"{np.exp(mean):.3g}"), float(f"{log_std:.2g}"))

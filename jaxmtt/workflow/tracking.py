"""The online filter over a whole table, in chunks of a fixed size."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from tqdm import tqdm

from jaxmtt._version import __version__
from jaxmtt.analysis.results import Results, Tracks
from jaxmtt.analysis.summary import FORMAT_VERSION
from jaxmtt.compiling.keys import as_key
from jaxmtt.compiling.programs import Program, full_jit
from jaxmtt.errors import InputError, JaxmttWarning
from jaxmtt.io.source import source_of
from jaxmtt.models import Model
from jaxmtt.models.detections import Detections
from jaxmtt.rbmcda.online import OnlineInfo, OnlineState, online_filter
from jaxmtt.workflow.mismatches import check_columns, check_noise

CHUNK = 512
MAX_SLOTS = 1024
_MOST_CHILDREN = 2**22
_MOST_OVERFLOW = 1e-3  # in one chunk
_REPORT_ABOVE = 0.5


class _Events(NamedTuple):
    """What the filter does in turn: take the detection in `row`, or report the tracks."""

    row: np.ndarray
    time: np.ndarray
    scan: np.ndarray
    is_report: np.ndarray


def track(
    model: Model,
    params: Mapping[str, Any],
    data: Detections,
    *,
    num_particles: int = 64,
    num_slots: int = 64,
    lag: int = 64,
    seed: int = 0,
    progress: bool = False,
) -> Results:
    """Labels decided `lag` detections late, and tracks that use nothing from their future.

    The results have no draws. The capacity doubles whenever it binds.
    """
    if num_particles * num_slots > _MOST_CHILDREN:
        raise InputError(
            f"--particles times --slots must be at most {_MOST_CHILDREN:,}; lower one of them"
        )
    doubts = [*check_columns(model, data), *check_noise(model, model.complete(params))]
    parts, source = model.parts(params), source_of(data)
    every_scan = source.scan_interval is not None or parts.association.has_scans
    labels, chances = np.full(len(data), -1), np.zeros(len(data))
    listed, lost = [], 0.0
    chunks = _run(model, params, data, num_particles, num_slots, lag, seed)
    with tqdm(total=len(data), unit=" detections", disable=None if progress else True) as bar:
        for events, outcome in chunks:
            taken, live = ~events.is_report, outcome.tracks
            rows = events.row[taken]
            _check_possible(data, rows[~np.isfinite(outcome.log_increment[taken])])
            for back in range(lag + 1):  # Later opinions replace earlier ones.
                earlier, exists = rows - back, rows >= back
                labels[earlier[exists]] = outcome.labels[taken, back][exists]
                chances[earlier[exists]] = outcome.probabilities[taken, back][exists]
            seen_now = events.is_report[:, None] & (live.label >= 0) & (live.elapsed == 0)
            shown = (live.probability > _REPORT_ABOVE) & (every_scan | seen_now)
            shown |= seen_now & (not parts.association.has_clutter)
            time = events.time[np.nonzero(shown)[0]]
            listed.append((time, live.label[shown], live.mean[shown], live.std[shown]))
            lost, num_slots = lost + float(outcome.overflow.sum()), shown.shape[1]
            bar.update(len(rows))

    time, owners, mean, std = map(np.concatenate, zip(*listed, strict=True))
    known = np.union1d(labels[labels >= 0], owners)
    names, order = parts.sensor.coordinate_names(), np.argsort(owners, kind="stable")
    mean = mean.astype(np.float64) + (data.origin[0] if names is None else 0.0)
    tracks = Tracks(
        time[order], np.searchsorted(known, owners)[order], mean[order], std[order], names
    )
    if lost > _MOST_OVERFLOW and num_slots >= _capacity(num_particles):
        doubts.append(
            f"More than {num_slots:,} targets were alive at once, so about {lost:.2g} new ones "
            "were lost. Check the birth and clutter rates, or raise --slots."
        )
    for doubt in doubts:
        warnings.warn(doubt, JaxmttWarning, stacklevel=2)
    record = {
        "format_version": FORMAT_VERSION,
        "num_tracks": len(np.unique(labels[labels >= 0])),
        "num_clutter": int(np.sum(labels < 0)),
        "parameters": {n: np.asarray(v).tolist() for n, v in {**model.priors, **params}.items()},
        "warnings": [*source.warnings, *doubts],
        "notes": list(source.notes),
        "settings": {"num_particles": num_particles, "num_slots": num_slots, "lag": lag},
        "seed": seed,
        "versions": {"jaxmtt": __version__, "jax": jax.__version__},
    }
    numbers = np.where(labels < 0, -1, np.searchsorted(known, labels))
    no_draws = np.zeros((0, 0, len(data)), np.int32), np.zeros(0, int)
    return Results(data, {}, {}, {}, *no_draws, numbers, chances, tracks, record)


def _run(
    model: Model,
    params: Mapping[str, Any],
    data: Detections,
    num_particles: int,
    num_slots: int,
    lag: int,
    seed: int,
) -> Iterator[tuple[_Events, OnlineInfo]]:
    """Each chunk's events and their outcome. A chunk that overflows is redone with more slots."""
    params, whole = model.complete(params), data.on_device()
    key, host = as_key(seed), jax.tree.map(np.asarray, data)

    def filter_with(slots: int, params: Any, whole: Detections) -> Any:
        return online_filter(model, params, num_particles, num_slots=slots, lag=lag, data=whole)

    def start(slots: int) -> OnlineState:
        program = Program(lambda *x: filter_with(slots, *x).init(x[1].take(0)), full_jit)
        return program(params, whole)

    @functools.cache
    def advance(slots: int) -> Program:
        return Program(lambda *x: _advance(filter_with(slots, *x[:2]), *x[2:]), full_jit)

    state, events = start(num_slots), _list_events(data)
    for first in range(0, len(events.row), CHUNK):
        size = min(CHUNK, len(events.row) - first)
        # The last event is a report, so repeating it fills the chunk and changes nothing.
        chunk = _Events(
            *(column[first + np.minimum(np.arange(CHUNK), size - 1)] for column in events)
        )
        rows = jax.tree.map(lambda leaf, at=chunk.row: leaf[at], host)
        residual = chunk.time - chunk.time.astype(np.float32)
        rows = rows.replace(time=chunk.time, time_residual=residual, scan=chunk.scan)
        while True:
            inputs = rows, chunk.row, chunk.is_report
            after, outcome = advance(num_slots)(params, whole, key, state, inputs)
            outcome = jax.tree.map(lambda leaf, size=size: np.asarray(leaf)[:size], outcome)
            if not outcome.overflow.sum() > _MOST_OVERFLOW or num_slots >= _capacity(num_particles):
                break
            wider = start(2 * num_slots).particles.slots
            slots = wider.at[..., :num_slots].set(state.particles.slots[..., :num_slots])
            state = state._replace(particles=state.particles._replace(slots=slots))
            num_slots *= 2
        state = after
        yield _Events(*(column[:size] for column in chunk)), outcome


def _advance(online: Any, key: Array, state: OnlineState, inputs: Any) -> Any:
    """One chunk. A detection's outcome has only labels, and a report's has only tracks."""

    def take(state: OnlineState, detection: Detections, row: Array) -> tuple[Any, OnlineInfo]:
        state, info = online.step(jax.random.fold_in(key, row), state, detection)
        return state, info._replace(tracks=jax.tree.map(jnp.zeros_like, info.tracks))

    def report(state: OnlineState, detection: Detections, row: Array) -> tuple[Any, OnlineInfo]:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(take, state, detection, row)[1])
        return state, blank._replace(tracks=online.estimate(state, detection))

    def body(state: OnlineState, event: Any) -> Any:
        detection, row, is_report = event
        return jax.lax.cond(is_report, report, take, state, detection, row)

    return jax.lax.scan(body, state, inputs)


def _capacity(num_particles: int) -> int:
    return min(MAX_SLOTS, _MOST_CHILDREN // (2 * num_particles))


def _list_events(data: Detections) -> _Events:
    """Every detection, and a report after the last one of each time and at each empty scan."""
    source, time = source_of(data), np.asarray(data.time, np.float64)
    group, scan = np.asarray(data.group_index), np.asarray(data.scan)
    rows = np.flatnonzero(np.append((np.diff(time) != 0) | (np.diff(group) != 0), True))
    times, scans = time[rows], scan[rows]
    if source.scan_interval is not None:  # Then every sensor looks once in every scan.
        index, sensors = np.searchsorted(source.scan_times, times), len(source.sensor_names) or 1
        gaps = np.append(np.where(np.diff(group[rows]) == 0, np.diff(index), 1), 1)
        ahead = np.arange(gaps.sum()) - np.repeat(np.cumsum(gaps) - gaps, gaps)
        rows, times = np.repeat(rows, gaps), source.scan_times[np.repeat(index, gaps) + ahead]
        scans = (scan[rows] // sensors + ahead + 1) * sensors - 1
    detections = np.arange(len(data)), time, scan, np.zeros(len(data), bool)
    reports = rows, times, scans.astype(scan.dtype), np.ones(len(rows), bool)
    return _Events(*(np.insert(a, rows + 1, b) for a, b in zip(detections, reports, strict=True)))


def _check_possible(data: Detections, impossible: np.ndarray) -> None:
    if len(impossible):
        source = source_of(data)
        line = source.lines[np.argmax(source.detection == impossible[0])]
        raise InputError(
            f"{source.name}: the detection at line {line} is impossible under these parameters; "
            "check them, or use a model that allows clutter"
        )

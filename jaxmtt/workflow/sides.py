"""The two sides of a comparison, a run and its truth, read into one form."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmtt.analysis.results import Results
from jaxmtt.errors import InputError
from jaxmtt.io import units
from jaxmtt.io.runs import load_run
from jaxmtt.io.source import Source, project, source_of
from jaxmtt.io.tables import read_detections
from jaxmtt.io.tables.formats import open_table
from jaxmtt.io.tables.names import key
from jaxmtt.io.tables.options import check_options
from jaxmtt.io.tables.table import Table
from jaxmtt.models.detections import Detections

_TRACK_NAMES = ("track", "id")
_IDENTITY_NAMES = ("identity", "truth", "target", "animal", "individual", "icao24", "track", "id")


class Side(NamedTuple):
    """Rows with `time` (seconds where there were dates) and `position` in `source`'s model units.

    `track` is -1 for clutter, and `None` where the rows have no identities.
    """

    time: np.ndarray
    position: np.ndarray
    track: np.ndarray | None
    names: tuple[str, ...]
    source: Source


def read_sides(run: Any, truth: Any, options: dict[str, Any]) -> tuple[Side, Side, Side]:
    """The run's estimates, the run's labelled detections, and the truth.

    Of a table, the first two are the same rows.
    """
    if isinstance(run, str | os.PathLike) and Path(run).expanduser().is_dir():
        run = load_run(Path(run).expanduser())
    if not isinstance(run, Results):
        true = _read(truth, options, _IDENTITY_NAMES, like=None)
        try:
            rows = _read(run, {}, _TRACK_NAMES, like=true)
        except InputError:
            # The message names a flag, so the flags must reach this table too.
            shared = {name: value for name, value in options.items() if name != "identity"}
            rows = _read(run, shared, _TRACK_NAMES, like=true)
        return rows, rows, true
    labelled = _side(run.data, run.track)
    tracks, source = run.tracks, labelled.source
    estimate = Side(
        seconds(tracks.time, source),
        np.asarray(tracks.mean, np.float64),
        np.asarray(tracks.track),
        tracks.names or source.coord_names,
        source,
    )
    return estimate, labelled, _read(truth, options, _IDENTITY_NAMES, like=estimate)


def seconds(time: np.ndarray, source: Source) -> np.ndarray:
    """Model times as Unix seconds where the input had dates, and unchanged otherwise."""
    scale = units.size(str(source.time_unit), "time") if source.is_calendar else 1.0
    return np.asarray(time, np.float64) * scale


def compared_names(side: Side) -> tuple[str, ...]:
    """The coordinates that are scored: of a box, only the centre."""
    return side.names[:2] if side.source.is_boxes else side.names


def positions_like(side: Side, truth: Side) -> np.ndarray:
    """`side`'s positions in the truth's plane and on its axes, matched by name or in order."""
    ours, theirs, position = side.source, truth.source, side.position
    if (ours.crs is None) != (theirs.crs is None):
        mapped, plain = (ours, theirs) if theirs.crs is None else (theirs, ours)
        raise InputError(
            f"{mapped.name} has map coordinates and {plain.name} has plain ones; "
            "call the columns lon and lat in both, or give --crs"
        )
    if ours.crs is not None:
        position = project(ours.to_input(position), ours.crs, theirs.projection, theirs.length_unit)
    elif ours.length_unit and theirs.length_unit:
        position = position * units.convert(f"1 {ours.length_unit}", 1, 0, theirs.length_unit, None)
    have, wanted = list(map(key, side.names)), list(map(key, compared_names(truth)))
    if set(wanted) <= set(have):
        return position[:, [have.index(name) for name in wanted]]
    if len(compared_names(side)) != len(wanted):
        raise InputError(
            f"the run has the coordinates {', '.join(side.names)} and the truth has "
            f"{', '.join(truth.names)}; choose the truth's with --coords"
        )
    return position[:, : len(wanted)]


def _read(rows: Any, options: dict[str, Any], labels: tuple[str, ...], like: Side | None) -> Side:
    """Read a table. Where `options` are silent, columns named as in `like` keep their roles."""
    if isinstance(rows, Detections):
        if options:
            raise InputError(f"the truth is already read, so {', '.join(options)} cannot apply")
        return _side(rows, rows.identity)
    table = open_table(rows, check_options(options))
    guessed: dict[str, Any] = {"identity": _identity_column(table, labels)}
    if like is not None and table.coords is None:
        present, given = set(map(key, table.names)), like.source.options
        if set(map(key, like.names)) <= present and "coords" not in options:
            guessed |= {"coords": like.names, "crs": given.get("crs")}
        elif len(smoothed := [name for name in table.names if f"{name}_std" in table.names]) > 1:
            guessed["coords"] = smoothed
        time = like.source.roles["time"]
        if set(map(key, time)) <= present and "time" not in options:
            guessed |= {"time": time, "date_order": given.get("date_order")}
    data = read_detections(rows, **(guessed | options))
    return _side(data, data.identity)


def _identity_column(table: Table, labels: tuple[str, ...]) -> str | None:
    """The first column with one of these names. An `id` that never repeats only numbers rows."""
    for label in labels:
        for name, cells in zip(table.names, table.cells.text().T, strict=True):
            if key(name) == label and (label != "id" or _names_targets(cells, table.is_boxes)):
                return name
    return None


def _names_targets(cells: np.ndarray, is_boxes: bool) -> bool:
    distinct = {cell.strip() for cell in cells}
    return (is_boxes or len(distinct) < len(cells)) and not distinct <= {"-1", "-1.0"}


def _side(data: Detections, track: np.ndarray | None) -> Side:
    source = source_of(data)
    position = np.asarray(data.value, np.float64) + np.asarray(data.origin, np.float64)
    if data.observed is not None:
        position = np.where(data.observed, position, np.nan)
    real = slice(None) if data.valid is None else np.asarray(data.valid)
    labels = None if track is None else np.asarray(track)[real]
    return Side(
        seconds(data.time, source)[real], position[real], labels, source.coord_names, source
    )

"""Results as tables in the input's own rows, units and calendar."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmtt.analysis.results import Results
from jaxmtt.errors import InputError
from jaxmtt.io.source import source_of

_FORMULA = re.compile(r"[\t\r]|\s*[-+=@＝＋－＠]")
_NUMBER = re.compile(r" *[-+]?(?:[\d.,]+(?:[eE][-+]?\d+)?)? *")


def detections_table(results: Results) -> pd.DataFrame:
    """The input's rows as text, followed by `track`, `track_probability` and `status`.

    Clutter has track -1, and a row that was left out has none. An input column with one of those
    three names is prefixed with `input_`.
    """
    source = source_of(results.data)
    left_out = source.detection < 0
    track = np.asarray(results.track, np.int64)[source.detection]
    probability = np.asarray(results.track_probability, np.float64)[source.detection]
    added = {
        "track": pd.arrays.IntegerArray(track, left_out),
        "track_probability": np.where(left_out, np.nan, probability),
        "status": source.status,
    }
    return pd.DataFrame(source.rows, columns=_distinct(source.header, added)).assign(**added)


def tracks_table(results: Results) -> pd.DataFrame:
    """`time`, `track`, smoothed coordinates in the input's units, their `_std`, and `group`.

    Projected coordinates have their uncertainty as a length, in `east_std_km` and `north_std_km`.
    `group` is there only if the data has groups.
    """
    source, tracks = source_of(results.data), results.tracks
    names = _distinct(tracks.names or source.coord_names, ("time", "track", "group"))
    std_names = [f"{name}_std" for name in names]
    mean = np.asarray(tracks.mean, np.float64)
    if tracks.names is None and source.projection is not None:
        mean = source.to_input(mean)
        std_names[:2] = [f"{axis}_std_{source.length_unit}" for axis in ("east", "north")]
    frame = pd.DataFrame(np.hstack([mean, tracks.std]), columns=_distinct(names + std_names, ()))
    frame.insert(0, "time", source.time_to_input(tracks.time))
    frame.insert(1, "track", np.asarray(tracks.track, np.int64))
    if source.group_names:
        groups = np.array(source.group_names, object)[np.asarray(results.data.group_index)]
        frame["group"] = frame["track"].map(dict(zip(results.track, groups, strict=False)))
    return frame


def to_csv_text(frame: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""
    safe = frame.copy()
    for position, (_, column) in enumerate(frame.items()):
        if not (pd.api.types.is_numeric_dtype(column) or column.dtype.kind == "M"):
            safe.isetitem(position, column.map(_as_text))
    safe.columns = [_as_text(name) for name in frame.columns]
    return safe.to_csv(index=False, lineterminator="\n")


def mot_text(results: Results) -> str:
    """The smoothed boxes as MOTChallenge text, in which identities count from 1."""
    tracks = results.tracks
    if not source_of(results.data).is_boxes or tracks.names is not None:
        raise InputError("MOTChallenge text holds boxes; fit a MOTChallenge file to write one")
    lines = []
    for row in np.lexsort((tracks.track, tracks.time)):
        x, y, width, height = tracks.mean[row]
        box = ",".join(f"{v:.3f}" for v in (x - width / 2, y - height / 2, width, height))
        lines.append(f"{tracks.time[row]:.0f},{tracks.track[row] + 1},{box},1,-1,-1,-1\n")
    return "".join(lines)


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # Before Python 3.13 the csv module leaves a lone carriage return unquoted, ending the row.
    text = re.sub("\r(?!\n)", "\n", cell) if "\r" in cell else cell
    return "'" + text if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else text


def _distinct(names: Sequence[str], reserved: Iterable[str]) -> list[str]:
    taken, result = set(reserved), []
    for name in names:
        candidate = name
        while candidate in taken or (candidate != name and candidate in names):
            candidate = f"input_{candidate}"
        taken.add(candidate)
        result.append(candidate)
    return result

"""The table of `file,condition`, matched to the movies."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from jaxmtt.errors import InputError
from jaxmtt.io.tables import decode_text
from jaxmtt.io.tables.containers import ZIP, load
from jaxmtt.io.tables.delimited import split_text
from jaxmtt.io.tables.table import Table
from jaxmtt.io.tables.workbook import workbook_rows
from jaxmtt.workflow.experiment.movies import Movie

_COLUMNS = "file", "condition"


def conditions_of(given: Any, movies: Sequence[Movie]) -> tuple[dict[str, str], list[str]]:
    """Each movie's condition by its name, in the order of the rows, and what is doubtful.

    `given` is a file, a DataFrame, a mapping from file to condition, or a condition for each movie.
    """
    is_file = isinstance(given, str | os.PathLike)
    place, base = (str(given), Path(given).parent) if is_file else ("conditions", Path())
    found: dict[str, str] = {}
    unmatched, spellings = [], _spellings(movies)
    for file, condition in _pairs(given, movies, place):
        file, condition = _text(file), _text(condition)
        if not (file and condition):
            continue
        plain = PurePosixPath(file.replace("\\", "/"))
        keys = file, (base / plain).resolve(), Path(plain).resolve(), str(plain).casefold()
        # A bare name can mean several movies, and is then taken as a path if that is one of them.
        matches = [spellings[key] for key in keys if key in spellings]
        names = min(matches, key=len, default=[])
        if len(names) > 1:
            raise InputError(
                f"{place}: {file!r} could be any of {', '.join(names)}; write its folder too"
            )
        if not names:
            unmatched.append(file)
        elif found.setdefault(names[0], condition) != condition:
            raise InputError(f"{place}: {file!r} is both {found[names[0]]!r} and {condition!r}")
    if not found:
        raise InputError(
            f"{place} gives none of the movies a condition; name them as in {movies[0].file!r}"
        )
    labels = list(dict.fromkeys(found.values()))
    folded = [label.casefold() for label in labels]
    doubts = {
        "These movies have no condition, and are not pooled": [
            movie.file for movie in movies if movie.name not in found
        ],
        "These files have a condition, but are not among the movies": unmatched,
        "These conditions differ only in capitals, and are kept apart": [
            label for label in labels if folded.count(label.casefold()) > 1
        ],
    }
    return found, [f"{doubt}: {listed(names)}." for doubt, names in doubts.items() if names]


def listed(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:8]) + f" and {len(names) - 8:,} more" * (len(names) > 8)


def _spellings(movies: Sequence[Movie]) -> dict[Any, list[str]]:
    """The movies that each path, name or end of a path can mean, with its extension or without."""
    found = defaultdict(list)
    for movie in movies:
        keys: set[Any] = {movie.name.casefold(), movie.file.casefold(), movie.file}
        if movie.path is not None:
            path = Path(os.path.abspath(movie.table))
            for parts in path.parts, (*path.parent.parts, path.stem):
                keys |= {"/".join(parts[start:]).casefold() for start in range(1, len(parts))}
            keys.add(movie.path)
        for key in keys:
            found[key].append(movie.name)
    return dict(found)


def _pairs(given: Any, movies: Sequence[Movie], place: str) -> list[tuple[Any, Any]]:
    is_series = hasattr(given, "items") and not hasattr(given, "columns")
    if isinstance(given, Mapping) or (is_series and given.index.dtype.kind not in "iu"):
        return list(given.items())
    if isinstance(given, str | os.PathLike):
        table = Table(place)
        raw = load(table, Path(given).expanduser(), None).raw
        readings = (
            [workbook_rows(table, raw, None)]
            if raw.startswith(ZIP)
            else [split_text(table, decode_text(raw), separator) for separator in ",;\t"]
        )
        tables = [[cells for _, cells in rows] for rows in readings]
    elif hasattr(given, "columns"):
        tables = [[list(given.columns), *given.to_numpy(object).tolist()]]
    elif hasattr(given, "__len__") and len(given) == len(movies):
        return [(movie.file, label) for movie, label in zip(movies, given, strict=True)]
    else:
        raise InputError(f"conditions must be a table, a mapping, or a list of {len(movies)} names")
    for rows in tables:
        for start, cells in enumerate(rows):
            if set(_COLUMNS) <= set(header := [_text(cell).casefold() for cell in cells]):
                file, condition = map(header.index, _COLUMNS)
                body = ([*row, *[""] * len(header)] for row in rows[start + 1 :])
                return [(row[file], row[condition]) for row in body if row[: len(cells)] != cells]
    raise InputError(f"{place} needs a header with the columns file and condition")


def _text(cell: Any) -> str:
    import pandas as pd

    return "" if pd.isna(cell) else str(cell).strip()

"""Signs that one table pools several wells or films, whose targets cannot meet."""

from __future__ import annotations

import re

import numpy as np

from jaxmtt.io.source import Source, source_of
from jaxmtt.io.tables.names import bare
from jaxmtt.io.tables.values import paired
from jaxmtt.models.detections import Detections

_FILM = re.compile(
    r"(metadata|source|input|image)?(well|movie|film|video|clip|file|fov|field(ofview)?|site|series"
    r"|sample|experiment|exp|replicate|rep|trial|seq(uence)?|scene|dataset|session|recording|run"
    r"|plate|dish|arena|chamber|tank|condition|treatment|group|position|pos|roi|stack|camera|cam"
    r"|channel)(id|idx|index|no|nr|num|number|name|path)?"
)
_FEWEST_TIMES = 3


def pooled_films(data: Detections) -> list[str]:
    """A warning, if a column's name or the order of the rows says that films were pooled."""
    source = source_of(data)
    rows = np.flatnonzero(source.status == "used")
    index = source.detection[rows]
    part = np.zeros(len(rows), int)  # What the options have told apart already.
    for labels in data.group, data.sensor:
        part = part if labels is None else paired(part, np.asarray(labels)[index])
    time = np.asarray(data.time)[index]
    taken = {name for names in source.roles.values() for name in names}
    free = [j for j, name in enumerate(source.header) if name not in taken]
    named = [j for j in free if _FILM.fullmatch(bare(source.header[j]))]
    starts = _restarts(time, part)
    for column in named + [j for j in free if _changes_at(source, j, rows, starts)]:
        films = paired(part, source.column(column).distinct()[1][rows])
        number = films.max() + 1
        if number > part.max() + 1 and _holds_films(films, time, is_named=column in named):
            name = source.header[column]
            both = " (with a column that joins the two)" * (data.group is not None)
            return [
                f"The column {name!r} splits the rows into {number:,} sets, and tracks may pass "
                "from one to another. If they are separate wells, films or views, "
                f"link them apart with --group {name if name.isidentifier() else repr(name)}{both}."
            ]
    if not len(starts):
        return []
    return [
        f"The time starts again at line {source.lines[rows[starts[0]]]}, as if the table pooled "
        f"{len(starts) + 1:,} films. If it does, name each in a column and give that to --group."
    ]


def _restarts(time: np.ndarray, part: np.ndarray) -> np.ndarray:
    """Where one run of whole frames ends and another covers the same times.

    A table in order of track also steps back, but has one row at each time.
    """
    steps = np.diff(time)
    starts = np.flatnonzero((steps < 0) & (np.diff(part) == 0)) + 1
    frames = np.count_nonzero(steps) + 1
    if len(time) < 1.5 * frames or frames < _FEWEST_TIMES * (len(starts) + 1) or not len(starts):
        return starts[:0]
    return starts if frames > 1.3 * (len(np.unique(time))) else starts[:0]


def _changes_at(source: Source, column: int, rows: np.ndarray, starts: np.ndarray) -> bool:
    """Whether a column is alike at both ends of the first few runs, and unlike between them."""
    if not len(starts):
        return False
    edges = np.concatenate([[0], starts, [len(rows)]])[:10]
    first, last = (source.column(column).text(rows[ends]) for ends in (edges[:-1], edges[1:] - 1))
    return bool(np.all(first == last) and np.all(first[1:] != last[:-1]))


def _holds_films(films: np.ndarray, time: np.ndarray, is_named: bool) -> bool:
    """Each film lasts some frames. A column of identities has one row at each of them."""
    looks = paired(films, np.unique(time, return_inverse=True)[1]).max() + 1
    return looks >= _FEWEST_TIMES * (films.max() + 1) and (is_named or len(time) >= 1.5 * looks)

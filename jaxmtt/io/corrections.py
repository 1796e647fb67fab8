"""A table of `row,previous,linked`: reading it, and finding what is impossible in it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from jaxmtt.errors import InputError, JaxmttWarning
from jaxmtt.io.source import source_of
from jaxmtt.io.tables.formats import open_table
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.table import Table, quoted
from jaxmtt.models.detections import Detections

COLUMNS = "row", "previous", "linked"
_WORDS = {"true": 1, "yes": 1, "false": 0, "no": 0}
_NOTHING = "", "nan", "na", "<na>", "none", "null"
_MOST_LISTED = 20


class Correction(NamedTuple):
    """Whether one detection follows another, and those two as rows of the input. -1 is none."""

    later: int
    earlier: int
    linked: int
    row: int
    previous: int

    def __str__(self) -> str:
        return sentence(self.row, None if self.previous < 0 else self.previous, self.linked)


def sentence(row: int, previous: int | None, linked: int) -> str:
    """A correction in words."""
    if previous is None:
        return f"row {row} follows {'nothing' if linked else 'some row'}"
    return f"row {row} {'follows' if linked else 'does not follow'} row {previous}"


def read_corrections(source: Any, data: Detections, max_gap: int) -> list[Correction]:
    """The distinct corrections in a file or DataFrame. One `InputError` names every faulty row."""
    table = open_table(source, TableOptions())
    names = [name.strip().lower() for name in table.names]
    if any(names.count(name) != 1 for name in COLUMNS):
        raise table.error("corrections need a header that has row, previous and linked, once each")
    for note in table.notes:  # A line that was passed over may have been meant as a correction.
        if note.startswith("Skipped") or "of the header" in note:
            warnings.warn(f"{table.name}: {note}", JaxmttWarning, stacklevel=2)
    found: dict[Any, tuple[int, Correction]] = {}
    problems = list(table.problems)
    cells = table.cells.text(columns=[names.index(name) for name in COLUMNS])
    for line, texts in zip(table.lines.tolist(), cells.tolist(), strict=True):
        try:
            correction = _correction(texts, data, max_gap)
            found.setdefault(correction[:3], (line, correction))
        except InputError as error:
            problems.append(f"line {line}: {error}")
    lines, corrections = [x for x, _ in found.values()], [x for _, x in found.values()]
    problems += [
        f"lines {lines[a]} and {lines[b]} contradict each other: "
        f"{corrections[a]}, and {corrections[b]}"
        for a, b in contradictions(corrections)
    ]
    if problems:
        raise _refusal(table, problems)
    return corrections


def contradictions(corrections: Sequence[Correction]) -> Iterator[tuple[int, int]]:
    """Pairs of indices, the lower first, of distinct corrections that cannot both hold."""
    claims: dict[tuple[Any, Any], list[int]] = {}
    for index, (later, earlier, linked, *_) in enumerate(corrections):
        # A pair has one verdict. A detection has one predecessor, and one successor.
        keys = [(later, earlier), (later, None), (None, earlier)]
        for key in keys[: 1 + linked + (linked and earlier >= 0)]:
            yield from ((other, index) for other in claims.setdefault(key, [])[:1])
            claims[key].append(index)


def _correction(texts: Sequence[str], data: Detections, max_gap: int) -> Correction:
    row, previous, linked = map(_whole, texts, COLUMNS)
    if linked not in (0, 1):
        raise InputError(f"linked must be 1 or 0, not {quoted(texts[2])}")
    later, earlier = _detection(row, data), -1 if previous == -1 else _detection(previous, data)
    correction = Correction(later, earlier, linked, row, previous)
    if earlier < 0:
        return correction
    gap, cause = int(data.scan[later]) - int(data.scan[earlier]), None
    if data.group is not None and data.group[later] != data.group[earlier]:
        cause = "they are in different groups" if linked else None
    elif gap <= 0:
        cause = "they are in the same frame" if gap == 0 else f"row {previous} is the later one"
    elif linked and gap > max_gap:
        cause = f"they are {gap} frames apart, and max_gap is {max_gap}"
    elif linked and data.clutter is not None and data.clutter[[later, earlier]].any():
        cause = "one of them is known to be false"
    elif linked and data.identity is not None:
        first, second = data.identity[[earlier, later]]
        cause = "their identities differ" if first != second and min(first, second) >= 0 else None
    if cause:
        raise InputError(f"row {row} cannot follow row {previous}: {cause}")
    return correction


def _whole(text: str, column: str) -> int:
    word = text.strip().lower()
    if column == "previous" and word in _NOTHING:
        return -1
    if column == "linked" and word in _WORDS:
        return _WORDS[word]
    try:
        value = float(word.removesuffix(",0"))
    except ValueError:
        value = math.nan
    if not value.is_integer():
        wanted = "1 or 0" if column == "linked" else "a whole number"
        raise InputError(f"{column} must be {wanted}, not {quoted(text)}")
    return int(value)


def _detection(row: int, data: Detections) -> int:
    source = source_of(data)
    if not 0 <= row < len(source.detection):
        raise InputError(f"there is no row {row} (the last is {len(source.detection) - 1})")
    if source.detection[row] < 0:
        raise InputError(f"row {row} was left out of the run ({source.status[row]})")
    return int(source.detection[row])


def _refusal(table: Table, problems: list[str]) -> InputError:
    more = [f"and {len(problems) - _MOST_LISTED:,} more"] * (len(problems) > _MOST_LISTED)
    listed = "; ".join(problems[:_MOST_LISTED] + more)
    return table.error(f"{listed}. Mend or remove these corrections; the run is unchanged")

"""Cells to numbers: decimal commas, grouped digits, and degrees with minutes and seconds."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from jaxmtt.io.cells import Column
from jaxmtt.io.tables.names import tidy
from jaxmtt.io.tables.table import Table, quoted

_SAMPLE = 200
_STRAY = ",;、"
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def decimal_mark(table: Table, columns: Sequence[int]) -> str:
    """The mark that most cells of these columns need. Where 1,234 could be either, an error."""
    if len(table.cells) > 2 * _SAMPLE:
        rows = np.arange(0, len(table.cells), len(table.cells) // _SAMPLE)
        sample = table.cells.text(rows, columns).ravel()
        for mark, other in ".,", ",.":
            # A few clear cells, and none with the other mark, settle it for the whole table.
            sure = (c for c in sample if mark in c and not _EITHER.fullmatch(plain_text(c)))
            if other not in "".join(sample) and len(list(itertools.islice(sure, 20))) == 20:
                return mark
        if not any(_has_comma(table.cells[j]) for j in columns):
            return "."
    cells = table.cells.text(columns=columns)
    with_comma = [plain_text(cell) for cell in cells.ravel() if "," in cell]
    with_comma = [cell for cell in with_comma if "," in cell]
    if not with_comma:
        return "."
    with_point = [plain_text(cell) for cell in cells.ravel() if "." in cell and "," not in cell]
    clear = [cell for cell in with_comma + with_point if not _EITHER.fullmatch(cell)]
    votes = {mark: sum(bool(form.fullmatch(c)) for c in clear) for mark, form in _NUMBER.items()}
    points = [cell for cell in with_point if _EITHER.fullmatch(cell)]
    # A stray comma must not turn a file full of 43.088 into thousands.
    is_stray = votes[","] > votes["."] and len(points) > len(with_comma)
    if votes["."] != votes[","] and not is_stray:
        return max(votes, key=votes.__getitem__)
    unclear = next(filter(_EITHER.fullmatch, points if is_stray else with_comma), None)
    if unclear is None:
        return "."
    if table.separator == ";" and not with_point:
        return ","
    row = next(i for i, row in enumerate(cells) if unclear in map(plain_text, row))
    raise table.error(
        f"{table.at(np.array([row]))}: the mark in {quoted(unclear)} could be for decimals or "
        "thousands; say which mark is the decimal one with --decimal , or --decimal ."
    )


def to_number(cell: str, decimal: str) -> float:
    """NaN for anything but a finite number."""
    text = plain_text(cell)
    if not _NUMBER[decimal].fullmatch(text):
        return math.nan
    grouping = "[, '’]" if decimal == "." else "[. '’]"
    number = float(re.sub(grouping, "", text).replace(",", "."))
    return number if math.isfinite(number) else math.nan


def to_numbers(column: Column, decimal: str) -> np.ndarray:
    """NaN for each cell that is no finite number."""
    numbers = column.numbers(decimal)
    if (rest := np.isnan(numbers)).any():
        numbers[rest] = _each(column.text(rest), lambda cell: to_number(cell, decimal))
    return numbers


def read_numbers(
    table: Table, column: int, decimal: str, otherwise: Callable[[str], float] | None = None
) -> np.ndarray:
    """A column's numbers. `otherwise` reads the cells that are not plain ones."""

    def read(cell: str) -> float:
        number = to_number(cell, decimal)
        return otherwise(cell) if otherwise and math.isnan(number) else number

    numbers = table.cells[column].numbers(decimal)
    rows = np.flatnonzero(np.isnan(numbers))
    if not len(rows):
        return numbers
    cells = table.cells[column].text(rows)
    numbers[rows] = _each(cells, read)
    stray = np.array([cell.rstrip()[-1:] in _STRAY for cell in cells]) & ~np.isnan(numbers[rows])
    if (stray := stray & table.used[rows]).any():
        table.notes.append(
            f"Ignored the punctuation after the number in column {table.listing([column])} "
            f"({table.at(rows[stray])}), as in {quoted(cells[stray.argmax()])}."
        )
    return numbers


def rounding_step(values: np.ndarray) -> float:
    """The largest power of ten of which every value is a multiple, or 0."""

    def is_whole(scaled: np.ndarray) -> bool:
        return bool(np.all(np.abs(scaled - np.rint(scaled)) <= 1e-15 * np.abs(scaled)))

    finite = np.isfinite(values)
    values = values if finite.all() else values[finite]
    # Blocks stay in the cache, and the first one rules out most steps.
    blocks = [values[start : start + 8192] for start in range(0, len(values), 8192)]
    # A few round numbers may be chance; many are a grid.
    is_many = any(len(np.unique(part)) >= 10 for part in (values[:_SAMPLE], values))
    for digits in range(-4 if is_many else 0, 10):
        if all(is_whole(block * 10.0**digits) for block in blocks):
            largest = max(values.max(initial=0), -values.min(initial=0))
            return 10.0**-digits if largest * 10.0**digits < 1e13 else 0.0
    return 0.0


def _each(cells: np.ndarray, read: Callable[[str], float]) -> list[float]:
    found = {cell: read(cell) for cell in set(cells)}
    return [found[cell] for cell in cells]


def _has_comma(column: Column) -> bool:
    return "," in "".join(column.text(np.isnan(column.numbers("."))))


def plain_text(cell: str) -> str:
    return re.sub("[−–]", "-", tidy(cell)).lstrip("'").rstrip(_STRAY)

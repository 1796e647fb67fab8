"""Cells to numbers: decimal commas, grouped digits, and degrees with minutes and seconds."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from jaxmtt.io.tables.table import Table, quoted, tidy

_STRAY = ",;、"
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_PART = r"(\d+(?:[.,]\d+)?)"
_DEGREES = re.compile(
    rf"([-+NSEW]?) ?{_PART} ?"
    rf"(?:[°o度] ?(?:{_PART} ?['′’分] ?(?:{_PART} ?[\"”秒'′]*)?)?)? ?([NSEW]?)"
)


def decimal_mark(table: Table, columns: Sequence[int]) -> str:
    """The mark that most cells of these columns need. Where 1,234 could be either, an error."""
    cells = table.cells[:, columns]
    with_comma = [_plain(cell) for cell in cells.ravel() if "," in cell]
    with_comma = [cell for cell in with_comma if "," in cell]
    if not with_comma:
        return "."
    with_point = [_plain(cell) for cell in cells.ravel() if "." in cell and "," not in cell]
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
    row = next(i for i, row in enumerate(cells) if unclear in map(_plain, row))
    raise table.error(
        f"{table.at(np.array([row]))}: the mark in {quoted(unclear)} could be for decimals or "
        "thousands; say which mark is the decimal one with --decimal , or --decimal ."
    )


def to_number(cell: str, decimal: str) -> float:
    """NaN for anything but a finite number."""
    text = _plain(cell)
    if not _NUMBER[decimal].fullmatch(text):
        return math.nan
    grouping = "[, '’]" if decimal == "." else "[. '’]"
    number = float(re.sub(grouping, "", text).replace(",", "."))
    return number if math.isfinite(number) else math.nan


def to_numbers(cells: np.ndarray, decimal: str) -> np.ndarray:
    joined = "".join(cells)
    if "_" not in joined and (decimal == "." or "." not in joined):
        try:
            plain = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
            numbers = np.array([float(cell or "nan") for cell in plain])
            return np.where(np.isfinite(numbers), numbers, np.nan)
        except ValueError:
            pass
    return np.array([to_number(cell, decimal) for cell in cells])


def read_numbers(table: Table, column: int, decimal: str, hemispheres: str = "") -> np.ndarray:
    """A column's numbers. `hemispheres` is "EW" or "NS" where it holds degrees."""
    cells = table.cells[:, column]
    numbers = to_numbers(cells, decimal)
    if hemispheres:
        for row in np.flatnonzero(np.isnan(numbers)):
            numbers[row] = _to_degrees(cells[row], hemispheres)
    stray = np.array([cell.rstrip()[-1:] in _STRAY for cell in cells]) & ~np.isnan(numbers)
    if (stray := stray & table.used).any():
        table.notes.append(
            f"Ignored the punctuation after the number in column {table.listing([column])} "
            f"({table.at(stray)}), as in {quoted(cells[stray.argmax()])}."
        )
    return numbers


def rounding_step(values: np.ndarray) -> float:
    """The largest power of ten of which every value is a multiple, or 0."""
    values = np.unique(values[np.isfinite(values)])
    # A few round numbers may be chance; many are a grid.
    for digits in range(-4 if len(values) >= 10 else 0, 10):
        scaled = values * 10.0**digits
        if np.all(np.abs(scaled - np.round(scaled)) <= 1e-15 * np.abs(scaled)):
            return 10.0**-digits if np.abs(scaled).max(initial=0) < 1e13 else 0.0
    return 0.0


def _plain(cell: str) -> str:
    return re.sub("[−–]", "-", tidy(cell)).lstrip("'").rstrip(_STRAY)


def _to_degrees(cell: str, hemispheres: str) -> float:
    match = _DEGREES.fullmatch(_plain(cell))
    if match is None:
        return math.nan
    degrees, minutes, seconds = (float((p or "0").replace(",", ".")) for p in match.group(2, 3, 4))
    sign = match[1] + match[5]
    if sign not in ("", "+", "-", *hemispheres) or minutes >= 60 or seconds > 60:
        return math.nan
    return (-1 if sign in ("-", "S", "W") else 1) * (degrees + minutes / 60 + seconds / 3600)

"""Longitude and latitude as people and receivers write them."""

from __future__ import annotations

import math
import re

import numpy as np

from jaxmtt.io.tables.names import key, tidy
from jaxmtt.io.tables.numbers import plain_text, read_numbers, to_number
from jaxmtt.io.tables.table import Table, is_blank

_COMPASS = ("EW", "NS")
_WORDS = re.compile(r"(?<![a-z])(north|south|east|west)(?![a-z])", re.IGNORECASE)
_EXPONENT = re.compile(r"\d[eE][-+]?\d")
_PART = r"(\d+(?:[.,]\d+)?)"
_DEGREES = re.compile(
    rf"(?P<before>[NSEW]?) ?(?P<sign>[-+]?) ?{_PART}"
    rf"(?: ?(?:[°O度D*:_ \u030a-]|DEG\.?) ?(?:{_PART}"
    rf"(?: ?(?:['′’‘`分M:_ \u0301-]|MIN\.?) ?(?:{_PART} ?(?:[\"”“秒'′’`\u0301 ]+|SEC\.?)?)?)?)?)?"
    r" ?(?P<after>[NSEW]?)"
)
_HEMISPHERE_NAME = re.compile(
    r"n ?s|s ?n|e ?w|w ?e|north ?south|east ?west|.*(hemi(sphere)?|hem|indicator).*"
    r"|.*(lat|lon|lng)\w* ?(n ?s|e ?w|dir(ection)?|ref|sign|card(inal)?|h)|column\d+"
)


def read_degrees(table: Table, columns: list[int], decimal: str) -> list[np.ndarray]:
    """Longitudes and latitudes, signed by their hemisphere. NaN where they cannot be read."""
    found = [_hemisphere_columns(table, letters) for letters in _COMPASS]
    are_beside = all(column + 1 in js for column, js in zip(columns, found, strict=True))
    axes = []
    for column, letters, candidates in zip(columns, _COMPASS, found, strict=True):
        named = [j for j in candidates if _HEMISPHERE_NAME.fullmatch(key(table.names[j]))]
        named = [column + 1] if are_beside or column + 1 in named else named
        if len(named) != 1:
            for j in candidates:
                if any(_letter(cell) == letters[1] for cell in table.sample(j)) and (
                    named or abs(j - column) == 1
                ):
                    table.warn(
                        f"Column {table.listing([j])} was not taken for a hemisphere; "
                        f"if it is one, make it the only column called {'/'.join(letters)}."
                    )
            axes.append(_read(table, column, decimal, letters))
            continue
        table.notes.append(
            f"Took the hemisphere of {table.listing([column])} from {table.listing(named)}."
        )
        cells, sides = table.cells.text(columns=[column, *named]).T
        sides = np.where(is_blank(sides), "", sides)
        cells = [f"{to_number(c, decimal):.12f}" if _EXPONENT.search(c) else c for c in cells]
        pairs = zip(cells, sides, strict=True)
        axes.append(np.array([to_degrees(f"{cell} {side}", letters) for cell, side in pairs]))
    return axes


def to_degrees(cell: str, hemispheres: str) -> float:
    """Such as `46°13′24″N`, `N46 13.4`, `46:13:24` or `4613.400N`; NaN for anything else."""
    text = _WORDS.sub(lambda word: word[0][0], plain_text(cell))
    text = re.sub(r"(m ?[\d.,]+ ?)s", r"\1″", text)  # Seconds, where minutes are marked alike.
    match = _DEGREES.fullmatch(" ".join(tidy(text).upper().split()))
    if match is None or match[0].endswith(("-", ":", "_")):
        return math.nan
    side = match["before"] + match["after"]
    parts = [part.replace(",", ".") for part in match.group(3, 4, 5) if part]
    width = 3 if hemispheres == "EW" else 2
    packed = re.fullmatch(rf"(\d{{{width}}})(\d\d(?:\.\d+)?)(\d\d(?:\.\d+)?)?", parts[0])
    if side and packed and len(parts) == 1:
        parts = list(filter(None, packed.groups()))
    degrees, minutes, seconds = [*map(float, parts), 0.0, 0.0][:3]
    if side not in ("", *hemispheres) or (match["sign"] == "-" and side in ("N", "E")):
        return math.nan
    if minutes >= 60 or seconds > 60 or "." in "".join(parts[:-1]):
        return math.nan
    is_negative = match["sign"] == "-" or side in ("S", "W")
    return (-1 if is_negative else 1) * (degrees + minutes / 60 + seconds / 3600)


def _read(table: Table, column: int, decimal: str, letters: str) -> np.ndarray:
    name, words = table.listing([column]), key(table.names[column]).split()
    if {"rad", "radian", "radians"} & set(words):
        raise table.error(f"{name} is in radians; convert it to degrees")
    degrees = read_numbers(table, column, decimal, lambda cell: to_degrees(cell, letters))
    sides = set(map(_letter, words)) & set(letters)
    if sides == {letters[1]} and not (degrees < 0).any():  # As in "Longitude (°W)".
        table.warn(f"Took {name} to count towards {letters[1]}, as its header says.")
        return -degrees
    return degrees


def _letter(cell: str) -> str:
    return _WORDS.sub(lambda word: word[0][0], tidy(cell)).upper()


def _hemisphere_columns(table: Table, letters: str) -> list[int]:
    def is_one(cells: np.ndarray) -> bool:
        return 2 * sum(_letter(cell) in (*letters,) for cell in cells) > len(cells)

    return [j for j in range(len(table.names)) if is_one(table.sample(j, 20))]

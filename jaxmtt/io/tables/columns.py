"""Which columns hold the time and the coordinates."""

from __future__ import annotations

import itertools
import re

from jaxmtt.io.tables.delimited import looks_like_value
from jaxmtt.io.tables.layouts import locate
from jaxmtt.io.tables.names import PARTS, key, role_of
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.table import Table

# Best first.
_CONFIDENCE = "confidence|conf|detection_confidence|det_conf|confidence_score|detection_score"
_CONFIDENCE += "|det_score|score|scores|likelihood|probability|prob|objectness"


def time_columns(table: Table, options: TableOptions) -> list[int]:
    if len(options.time) > len(PARTS):
        raise table.error("--time takes one column, DATE,TIME or YEAR,MONTH,DAY[,TIME]")
    if options.time:
        return [table.find(name, "--time") for name in options.time]
    for names in table.layout.time if table.layout else ():
        named = [locate(table.names, name) for name in names.split(",")]
        if all(columns and _is_filled(table, columns[0]) for columns in named):
            return [_only(table, columns, "the time", "--time COLUMN") for columns in named]
    found = {role: _candidates(table, role) for role in ("stamp", "date", "time", "step")}
    dates, clocks = found["date"], found["time"]
    parts = [_candidates(table, role) for role in PARTS]
    if all(parts[:3]) and not any(
        _mostly(table, j, _DATE) for j in found["stamp"] + dates + clocks
    ):
        within_day = [clocks] if clocks else itertools.takewhile(bool, parts[3:])
        flag = "--time YEAR,MONTH,DAY[,TIME]"
        return [_only(table, part, "the time", flag) for part in (*parts[:3], *within_day)]
    if found["stamp"] or not (dates and clocks):
        choice = found["stamp"] or clocks or dates or found["step"]
        if not (found["stamp"] or clocks or dates):
            dated = [j for j in range(len(table.names)) if _mostly(table, j, _DATE)]
            # A day of the month alone is no time, but a day of the study is.
            choice = dated or choice or ([] if parts[1] else [j for js in parts[2:] for j in js])
        chosen = [_only(table, choice, "the time", "--time COLUMN")]
        # A date must not lose its time of day, nor the reverse, to an unfamiliar column name.
        for pattern, partner in (_DATE, _CLOCK), (_CLOCK, _DATE):
            if _mostly(table, chosen[0], pattern) and not _mostly(table, chosen[0], partner):
                others = [j for j in range(len(table.names)) if _mostly(table, j, partner)]
                others = [j for j in others if not _mostly(table, j, pattern)]
                if others:
                    chosen.append(_only(table, others, "the time", "--time DATE,TIME"))
                    return chosen if pattern is _DATE else chosen[::-1]
        return chosen
    date = _only(table, dates, "the date", "--time DATE,TIME")
    clock = _only(table, clocks, "the time", "--time DATE,TIME")
    if _mostly(table, clock, _DATE) and not _mostly(table, clock, _PLACEHOLDER_DATE):
        return [clock]
    return (
        [date]
        if _mostly(table, date, _CLOCK) and not _mostly(table, clock, _CLOCK)
        else [date, clock]
    )


def coord_columns(table: Table, options: TableOptions, taken: set[int]) -> list[int]:
    """Columns in the order of the model's axes. `taken` are those with another role."""
    if options.coords:
        chosen = [table.find(name, "--coords") for name in options.coords]
        if len(set(chosen)) < len(chosen):
            raise table.error("--coords names a column twice")
        if [role_of(table.names[j])[0] for j in chosen[:2]] == ["lat", "lon"]:
            chosen[:2] = chosen[1::-1]
        return chosen
    if table.coords is not None:
        return table.coords
    if table.layout and not options.crs:
        named = [locate(table.names, name) for name in table.layout.coords]
        if all(named[:2]):
            named[2:] = [js for js in named[2:] if js and len(table.sample(js[0]))]
            return [_only(table, columns, "a coordinate", "--coords A,B") for columns in named]
    pairs = [("lon", "lat"), ("x", "y")]
    for roles in pairs[::-1] if options.crs else pairs:
        found = [_candidates(table, role) for role in roles]
        if all(found):
            chosen = [_only(table, columns, "a coordinate", "--coords A,B") for columns in found]
            return chosen + (_candidates(table, "z")[:1] if roles[0] == "x" else [])
    rest = [j for j in range(len(table.names)) if j not in taken]
    roles_left = {j: role_of(table.names[j])[0] for j in rest}
    for role, partner in ("lon", "lat"), ("lat", "lon"), ("x", "y"), ("y", "x"):
        if role in roles_left.values() and not options.columns:
            raise table.error(
                f"there is a column for {role} but none for {partner}; "
                f"name the coordinates with --coords, from {table.listing()}"
            )
    rest = [j for j in rest if roles_left[j] in (None, "x", "y", "z") and _holds_values(table, j)]
    rest = [j for j in rest if j not in locate(table.names, _CONFIDENCE)] or rest
    listed = [j for j in rest if key(table.names[j]) in map(key, options.columns)]
    if not listed and not 1 <= len(rest) <= 2:
        raise table.error(
            f"cannot tell which columns hold the coordinates; name them with --coords A,B, "
            f"from {table.listing()}"
        )
    return listed or rest


def confidence_column(table: Table, options: TableOptions, taken: set[int]) -> list[int]:
    """The column of the detector's confidence, or none."""
    if options.confidence is not None:
        is_off = options.confidence.lower() == "none" and "none" not in map(key, table.names)
        return [] if is_off else [table.find(options.confidence, "--confidence")]
    names = f"{table.layout.confidence if table.layout else ''}|{_CONFIDENCE}".split("|")
    found = (j for name in names for j in locate(table.names, name))
    return [j for j in found if j not in taken and _holds_values(table, j)][:1]


_DATE = re.compile(r"\d[-/.年] ?\d\d?[-/.月] ?\d|\d[- ][^\W\d]{3,9}\.?[- ]\d\d")
_PLACEHOLDER_DATE = re.compile(r"\b(?:1899|1900|1904|1970)\b")  # Attached to a bare time of day.
_CLOCK = re.compile(r"\d[:時]\d")


def _is_filled(table: Table, column: int) -> bool:
    return 2 * len(table.sample(column)) >= len(table.cells[column].sample())


def _mostly(table: Table, column: int, pattern: re.Pattern[str]) -> bool:
    cells = table.sample(column)
    return 2 * sum(pattern.search(cell) is not None for cell in cells) > len(cells)


def _holds_values(table: Table, column: int) -> bool:
    cells = table.sample(column)
    return 2 * sum(map(looks_like_value, cells)) > len(cells)


def _candidates(table: Table, role: str) -> list[int]:
    roles = [role_of(name) for name in table.names]
    whole = [j for j, found in enumerate(roles) if found == (role, True)]
    partly = [j for j, found in enumerate(roles) if found == (role, False)]
    return whole or [j for j in partly if re.search(r"\d", "".join(table.sample(j)))]


def _only(table: Table, columns: list[int], what: str, flag: str) -> int:
    if len(columns := table.without_copies(columns)) != 1:
        raise table.error(
            f"cannot tell which column holds {what}; name it with {flag}, "
            f"from {table.listing(columns or None)}"
        )
    return columns[0]

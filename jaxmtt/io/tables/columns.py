"""Which columns hold the time and the coordinates."""

from __future__ import annotations

import itertools
import re
import unicodedata

import numpy as np

from jaxmtt.io.tables.delimited import looks_like_value
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.table import Table, is_blank, key

_WORDS = {
    "stamp": "timestamp datetime eventdate datumzeit fechahora dateheure 日時",
    "date": "date datum fecha data dato paivamaara pvm дата 日付 年月日 日期 날짜",
    "time": "time t zeit uhrzeit heure hora ora tijd tid aika время 時刻 時間 时间 시간",
    "step": "frame scan step days hours minutes seconds epoch",
    "lon": "lon long lng longitude longitud longitudine langengrad долгота 経度 经度 경도",
    "lat": "lat latitude latitud latitudine breitengrad широта 緯度 纬度 위도",
    "x": "x easting east rechtswert",
    "y": "y northing north hochwert",
    "z": "z",
    "label": "id identity track target animal individual label index column truth sensor group",
    "year": "year yr jahr 年",
    "month": "month monat 月",
    "day": "day 日",
    "hour": "hour hr 時",
    "minute": "minute min 分",
    "second": "second sec 秒",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_PARTS = ("year", "month", "day", "hour", "minute", "second")
# A name with one of these is about a coordinate, and is not the coordinate.
_QUALIFIERS = {"error", "err", "std", "sd", "sigma", "accuracy", "speed", "velocity", "zone"}


def role_of(name: str) -> tuple[str | None, bool]:
    """What a column's name suggests, and whether the whole name says so or only a word of it."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", spaced))
    words = key(plain).split()
    bare = key(re.sub(r"[(\[].*", "", plain)).replace(" ", "")
    if bare in _ROLES:
        return _ROLES[bare], True
    roles = {_ROLES[word] for word in words if word in _ROLES}
    for pair, role in ({"date", "time"}, "stamp"), ({"lon", "x"}, "lon"), ({"lat", "y"}, "lat"):
        roles = {role} if roles == pair else roles
    roles = roles - {"step", *_PARTS} or roles  # As in "time in seconds".
    return (roles.pop() if len(roles) == 1 and not _QUALIFIERS & set(words) else None), False


def is_known_name(name: str) -> bool:
    return len(name) < 30 and role_of(name)[0] is not None


def time_columns(table: Table, options: TableOptions) -> list[int]:
    if len(options.time) > len(_PARTS):
        raise table.error("--time takes one column, DATE,TIME or YEAR,MONTH,DAY[,TIME]")
    if options.time:
        return [table.find(name, "--time") for name in options.time]
    found = {role: _candidates(table, role) for role in ("stamp", "date", "time", "step")}
    dates, clocks = found["date"], found["time"]
    parts = [_candidates(table, role) for role in _PARTS]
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
    named = [j for j in rest if key(table.names[j]) in map(key, options.columns)]
    if not named and not 1 <= len(rest) <= 2:
        raise table.error(
            f"cannot tell which columns hold the coordinates; name them with --coords A,B, "
            f"from {table.listing()}"
        )
    table.notes.append(f"Took {table.listing(named or rest)} as coordinates; --coords names them.")
    return named or rest


_DATE = re.compile(r"\d[-/.年] ?\d\d?[-/.月] ?\d|\d[- ][^\W\d]{3,9}\.?[- ]\d\d")
_PLACEHOLDER_DATE = re.compile(r"\b(?:1899|1900|1904|1970)\b")  # Attached to a bare time of day.
_CLOCK = re.compile(r"\d[:時]\d")


def _sample(table: Table, column: int) -> np.ndarray:
    cells = table.cells[:: max(1, len(table.cells) // 200), column]
    return cells[~is_blank(cells)]


def _mostly(table: Table, column: int, pattern: re.Pattern[str]) -> bool:
    cells = _sample(table, column)
    return 2 * sum(pattern.search(cell) is not None for cell in cells) > len(cells)


def _holds_values(table: Table, column: int) -> bool:
    cells = _sample(table, column)
    return 2 * sum(map(looks_like_value, cells)) > len(cells)


def _candidates(table: Table, role: str) -> list[int]:
    roles = [role_of(name) for name in table.names]
    whole = [j for j, found in enumerate(roles) if found == (role, True)]
    partly = [j for j, found in enumerate(roles) if found == (role, False)]
    return whole or [j for j in partly if re.search(r"\d", "".join(_sample(table, j)))]


def _only(table: Table, columns: list[int], what: str, flag: str) -> int:
    if len(columns) != 1:
        raise table.error(
            f"cannot tell which column holds {what}; name it with {flag}, "
            f"from {table.listing(columns or None)}"
        )
    return columns[0]

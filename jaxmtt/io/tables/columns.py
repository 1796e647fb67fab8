"""Which columns hold the time and the coordinates."""

from __future__ import annotations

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
    "step": "frame scan step day days hour hours minutes seconds sec epoch",
    "lon": "lon long lng longitude longitud longitudine langengrad laengengrad долгота 経度 经度 경도",
    "lat": "lat latitude latitud latitudine breitengrad широта 緯度 纬度 위도",
    "x": "x easting east rechtswert",
    "y": "y northing north hochwert",
    "z": "z",
    "label": "id identity track target animal individual label index column truth",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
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
    roles = roles - {"step"} or roles
    return (roles.pop() if len(roles) == 1 and not _QUALIFIERS & set(words) else None), False


def is_known_name(name: str) -> bool:
    return len(name) < 30 and role_of(name)[0] is not None


def time_columns(table: Table, options: TableOptions) -> list[int]:
    if len(options.time) > 2:
        raise table.error("--time takes one column, or a date and a time of day")
    if options.time:
        return [table.find(name, "--time") for name in options.time]
    found = {role: _candidates(table, role) for role in ("stamp", "date", "time", "step")}
    dates, clocks = found["date"], found["time"]
    if found["stamp"] or not (dates and clocks):
        choice = found["stamp"] or clocks or dates or found["step"]
        choice = choice or [j for j in range(len(table.names)) if _mostly(table, j, _DATE)]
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
    if _mostly(table, clock, _DATE):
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
    if table.is_boxes:
        return [2, 3, 4, 5]
    if table.crs is not None:
        return [len(table.names) - 2, len(table.names) - 1]
    pairs = [("lon", "lat"), ("x", "y")]
    for roles in pairs[::-1] if options.crs else pairs:
        found = [_candidates(table, role) for role in roles]
        if all(found):
            chosen = [_only(table, columns, "a coordinate", "--coords A,B") for columns in found]
            return chosen + (_candidates(table, "z")[:1] if roles[0] == "x" else [])
    rest = [j for j in range(len(table.names)) if j not in taken]
    roles_left = {j: role_of(table.names[j])[0] for j in rest}
    for role, partner in ("lon", "lat"), ("lat", "lon"), ("x", "y"), ("y", "x"):
        if role in roles_left.values():
            raise table.error(
                f"there is a column for {role} but none for {partner}; "
                f"name the coordinates with --coords, from {table.listing()}"
            )
    rest = [j for j in rest if roles_left[j] is None and _holds_values(table, j)]
    if not rest or (len(rest) > 2 and not options.columns and table.name != "arrays"):
        raise table.error(
            f"cannot tell which columns hold the coordinates; name them with --coords A,B, "
            f"from {table.listing()}"
        )
    return rest


_DATE = re.compile(r"\d[-/.年] ?\d\d?[-/.月] ?\d|\d[- ][^\W\d]{3,9}\.?[- ]\d\d")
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

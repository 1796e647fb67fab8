"""One cell's date and time of day, in any common spelling."""

from __future__ import annotations

import datetime
import functools
import math
import re
import unicodedata
from typing import NamedTuple

from jaxmtt.io.tables.names import tidy

DAY = 86400.0

# English, German, French, Spanish, Italian, Portuguese and Dutch; each is a prefix of the name.
_MONTHS = (
    "jan ene gen", "feb fev", "mar mrz mrt maa maer", "apr avr abr", "may mai mag mei",
    "jun juin giu", "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov",
    "dec dez dic",
)  # fmt: skip
_FILLERS = re.compile(
    r"\b(?:(?:mon|tue?s?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|at|of|de|um)\b"
    r"|(?<=\d)(?:st|nd|rd|th|er)\b|\(\w\)|[年月日년월일]|(?<=\d)t$"
)
# Hours from UTC. Abbreviations with several meanings, such as CST and IST, are not read.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?P<before>午前|午後)? ?(?<![\d:])(?P<hour>\d{1,3})"
    r"(?:[:h時](?P<minute>\d\d?)分?(?::?(?P<second>\d\d?(?:[.,]\d+)?)秒?)?|時|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|h\b)?"
    rf" ?(?:(?P<zone>{'|'.join(_ZONES)})\b)?"
    r" ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?=(?: \d{4})?$))?"
)
# The offset says it all, as in +02:00[Europe/Berlin], +0200 CEST or GMT+0200 (Summer Time).
_ZONE_AFTER_OFFSET = re.compile(
    r"(:\d\d(?:[.,]\d+)? ?(?:[ap]m ?)?(?:(?:utc|gmt)? ?[-+]\d\d?(?::?\d\d)?|z))"
    r"(?: ?\[[^\]]+\]| ?\([^)]+\)| [a-z][a-z_/ -]+| [-+]\d\d)$"
)
_EPOCH = datetime.date(1970, 1, 1).toordinal()


class Moment(NamedTuple):
    """A cell taken apart. `clock` and `offset` (from UTC) are seconds, and NaN where absent."""

    date: str
    clock: float = math.nan
    offset: float = math.nan


def split_moment(cell: str) -> Moment:
    """Take the time of day out of a cell. One that cannot be right stays, and spoils the date."""
    text = tidy(cell).lower().lstrip("'")
    text = re.sub(r"^(\d{8})[t _]?(\d\d)(\d\d)(\d\d)?(?!\d)", _spell_out, text)
    text = re.sub(r"(?<=\d)([ t]\d\d?)\.(\d\d)(?:\.(\d\d))?$", _with_colons, text)
    text = _ZONE_AFTER_OFFSET.sub(r"\1", text)
    match = _CLOCK.search(text)
    if match is None:
        return Moment(text)
    date = f"{text[: match.start()]} {text[match.end() :]}".strip()
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    half = match["half"] or {"午前": "a", "午後": "p"}.get(match["before"])
    if minute > 59 or second >= 61 or (half and hour > 12):
        return Moment(text)
    clock = 3600 * (hour % 12 + 12 * (half == "p") if half else hour) + 60 * minute + second
    offset = 3600 * _ZONES.get(match["zone"], math.nan)
    if match["sign"]:
        offset = int(match["sign"] + "1") * (
            3600 * int(match["hours"]) + 60 * int(match["minutes"] or 0)
        )
    return Moment(text) if date and clock > DAY else Moment(date, clock, offset)


@functools.lru_cache(maxsize=2**16)
def to_day(date: str, order: str) -> float:
    """Days since 1970, or NaN. `order` decides only what the spelling leaves open."""
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", _FILLERS.sub(" ", date)))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)\s*$", r"\1 \2 \3", text)
    numbers, words = re.findall(r"\d+", text), re.findall(r"[^\W\d_]+", text)
    if len(numbers) + len(words) != 3 or len(words) > 1 or ":" in text:
        return math.nan
    if words:
        months = [i for i, names in enumerate(_MONTHS, 1) if words[0].startswith((*names.split(),))]
        year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4)
        parts = dict(zip("yd" if year_first else "dy", numbers, strict=True))
        parts["m"] = str(months[0] if months else 0)
    else:
        parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
    if len(parts["y"]) not in (2, 4):
        return math.nan
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 1900 if year >= 69 else 2000  # The POSIX rule.
    try:
        return datetime.date(year, int(parts["m"]), int(parts["d"])).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return math.nan


def _spell_out(match: re.Match[str]) -> str:
    return f"{match[1]} {match[2]}:{match[3]}:{match[4] or '00'}"


def _with_colons(match: re.Match[str]) -> str:
    return f"{match[1]}:{match[2]}:{match[3] or '00'}"

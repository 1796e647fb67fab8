"""What a column's name says: its role and its unit."""

from __future__ import annotations

import functools
import re
import unicodedata

_WORDS = {
    "stamp": "timestamp datetime eventdate datumzeit fechahora dateheure 日時",
    "date": "date datum fecha data dato paivamaara pvm дата 日付 年月日 日期 날짜",
    "time": "time t zeit uhrzeit heure hora ora tijd tid aika время 時刻 時間 时间 시간",
    "step": "frame frames slice scan step days hours minutes seconds epoch",
    "lon": "lon long lng longitude longitud longitudine langengrad долгота 経度 经度 경도 "
    "decimallongitude locationlong",
    "lat": "lat latitude latitud latitudine breitengrad широта 緯度 纬度 위도 "
    "decimallatitude locationlat",
    "x": "x easting east rechtswert",
    "y": "y northing north hochwert",
    "z": "z",
    "label": "id identity track target animal individual label index column truth sensor group "
    "particle",
    "year": "year yr jahr 年",
    "month": "month monat 月",
    "day": "day 日",
    "hour": "hour hr 時",
    "minute": "minute min 分",
    "second": "second sec 秒",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
PARTS = ("year", "month", "day", "hour", "minute", "second")
# A name with one of these is about a coordinate or a time, and is not the thing itself.
_QUALIFIER = re.compile(
    r"err(or)?|std|sd|sigma|accuracy|uncertainty|precision|var(iance)?|speed|vel(ocity)?|zone"
    r"|acc(el(eration)?)?|gyro|scores?|stat(istic)?|test|p?value|size|scale|resolution|rate|count"
    r"|delta|diff|lag|duration|exposure|interval"
)
# When a record was handled, which is not when its target was seen.
_HANDLING = re.compile(
    r"process(ed|ing)|creat(ed|ion)|modifi(ed|cation)|updated?|upload(ed)?|download(ed)?"
    r"|import(ed)?|export(ed)?|ingest(ed|ion)?|insert(ed)?|edit(ed)?|interpreted|identified|parsed"
    r"|crawled|publi(shed|cation)|submi(tted|ssion)|classifi(ed|cation)|analy[sz](ed|is)|entered"
    r"|review(ed)?|saved|sync(ed)?|inference|comput(e|ed|ation)|birth"
)
_FRAME = re.compile(r"(first|image|video)?(frames?|slice|scan)(id|idx|index|no|nr|num|number)?")
# These count frames too, but are taken for the time only where nothing else can be.
_IMAGE = re.compile(r"(image|img|plane|timepoint|timestep)(id|idx|index|no|nr|num|number)?")
_JOINED_UNIT = re.compile(r"(?<=^[xyz])(nm|um|[µμ]m|mm|px|pix)$", re.IGNORECASE)

METRES = {"nm": 1e-9, "µm": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048}
METRES |= {"mile": 1609.344, "nmi": 1852.0, "inch": 0.0254, "yd": 0.9144, "angstrom": 1e-10}
SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "hour": 3600.0}
SECONDS |= {"day": 86400.0}
_SPELLINGS = {
    "nm": "nanometer nanometre",
    "µm": "um μm micron micrometer micrometre",
    "mm": "millimeter millimetre",
    "cm": "centimeter centimetre",
    "m": "meter metre",
    "km": "kilometer kilometre",
    "ft": "foot feet",
    "mile": "mi",
    "nmi": "",
    "inch": "inches",
    "yd": "yard",
    "angstrom": "å",
    "pixel": "px pix",
    "ns": "nanosecond",
    "µs": "us μs microsecond",
    "ms": "msec millisecond",
    "s": "sec second",
    "min": "minute",
    "hour": "h hr",
    "day": "d",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_UNITS |= {f"{word}s": unit for word, unit in _UNITS.items() if len(word) > 2}
_BRACKETS = re.compile(r"\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]\s*$")
_SUFFIX = re.compile(r"(?<=\w)(?:[ _.]in[ _.]|(?<=[a-z])In(?=[A-Z])|[ _.]|\s*/\s*)([^\W\d_]+)\.?$")


def tidy(cell: str) -> str:
    """Without full-width forms, invisible characters and outer spaces."""
    if not cell.isascii():
        cell = re.sub("[\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFKC", cell))
    return cell.strip()


def key(name: str) -> str:
    """A name without letter case or punctuation, so that `location.long` is `Location-Long`."""
    return " ".join(re.findall(r"[^\W_]+", tidy(name).casefold())) or tidy(name)


@functools.lru_cache(maxsize=4096)
def bare(name: str) -> str:
    """A name's letters and digits up to any bracket, so that `X [nm]` is `x`."""
    return key(re.sub(r"[(\[].*", "", name)).replace(" ", "")


@functools.lru_cache(maxsize=4096)
def role_of(name: str) -> tuple[str | None, bool]:
    """What a column's name suggests, and whether the whole name says so or only a word of it."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name))
    if bare(plain) in _ROLES:
        return _ROLES[bare(plain)], True
    if _FRAME.fullmatch(bare(name)):
        return "step", False
    if _JOINED_UNIT.search(name):
        return name[0].lower(), False
    words = words_of(plain)
    roles = {_ROLES[word] for word in words if word in _ROLES}
    for pair, role in ({"date", "time"}, "stamp"), ({"lon", "x"}, "lon"), ({"lat", "y"}, "lat"):
        roles = {role} if roles == pair else roles
    roles = roles - {"step", *PARTS} or roles  # As in "time in seconds".
    is_about = any(map(_QUALIFIER.fullmatch, words)) and roles != {"label"}
    is_about = is_about and not (words[-1] == "value" and roles <= {"x", "y", "lon", "lat"})
    return (roles.pop() if len(roles) == 1 and not (is_about or is_handling(name)) else None), False


def is_known_name(name: str) -> bool:
    return len(name) < 30 and role_of(name)[0] is not None


def is_frame(name: str) -> bool:
    """Whether a column counts a camera's frames or a sensor's scans."""
    return any(pattern.fullmatch(bare(name)) for pattern in (_FRAME, _IMAGE))


def is_handling(name: str) -> bool:
    """Whether a column says when a record was processed, such as `created_at`."""
    return any(map(_HANDLING.fullmatch, words_of(name)))


def is_derived(name: str) -> bool:
    """Whether a column is about a place or a time, like `z_score`, or is when it was processed."""
    words = words_of(name)
    is_about = any(map(_QUALIFIER.fullmatch, words)) and any(word in _ROLES for word in words)
    return is_about or is_handling(name)


def read_unit(text: str) -> str | None:
    """The usual symbol of a unit written like `microns` or `(sec)`, or `None`."""
    word = tidy(text).strip("()[] ")
    if word == "in" and word != text.strip():  # Only in brackets, since `x_in` is an input.
        return "inch"
    return word if word == "NM" else _UNITS.get(word.lower())  # NM is also the nautical mile.


def split_unit(name: str) -> tuple[str, str | None]:
    """`x [nm]` or `x_nm` as `x` and `nm`. A name without a known unit stays whole."""
    match = _BRACKETS.search(name) or _SUFFIX.search(name) or _JOINED_UNIT.search(name)
    unit = match and read_unit(match[0] if match.re is _BRACKETS else match[1])
    return (name[: match.start()], unit) if match and unit else (name, None)


def words_of(name: str) -> list[str]:
    return key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).split()

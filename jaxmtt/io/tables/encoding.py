"""Bytes to text."""

from __future__ import annotations

import codecs
import re

from jaxmtt.errors import InputError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp874"]
_CODE_PAGES += ["cp932", "euc_jp", "gb18030", "big5", "cp949", "mac_roman"]


def decode_text(raw: bytes, encoding: str | None = None) -> str:
    """Text from bytes in any common encoding, without its byte-order mark.

    Unless `encoding` is given, a stray byte is kept as an escape such as `\\xff`.
    """
    errors = "strict" if encoding else "backslashreplace"
    encoding = encoding or guess_encoding(raw)
    try:
        return raw.decode(encoding, errors).lstrip("\ufeff").rstrip("\x1a\0")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not known; try utf-8 or cp1252") from None
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"line {line} is not {encoding} text; name the right encoding with --encoding"
        ) from None


def guess_encoding(raw: bytes) -> str:
    """A `utf` name where the bytes leave little doubt, and the likeliest code page otherwise."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if raw.isascii():
        return "utf-8"
    lenient = raw.decode("utf-8", "replace")
    stray = lenient.count("\ufffd")
    if 3 * stray <= len(lenient) - len(lenient.encode("ascii", "ignore")):
        return "utf-8"
    runs = re.findall(rb"[\x80-\xff]+", raw[: 2**20])
    # Western text has an accent here and there; other scripts fill whole words.
    if sum(map(len, runs)) <= 1.3 * len(runs) and decodes(raw, "cp1252"):
        return "cp1252"
    for encoding in "cp932", "euc_jp":
        # Too little text for statistics, as in a header over numbers, can still hold these words.
        if any(word.encode(encoding) in start for word in ("緯度", "日付", "日時", "時刻")):
            return encoding
    import charset_normalizer

    words = b" ".join(re.findall(rb"[\w\x80-\xff@-~]*[\x80-\xff][\w\x80-\xff@-~]*", raw[: 2**16]))
    matches = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES)
    return next((m.encoding for m in matches if decodes(raw, m.encoding)), "latin-1")


def decodes(raw: bytes, encoding: str) -> bool:
    if encoding == "utf-8" and raw.isascii():
        return True
    try:
        raw.decode(encoding)
    except UnicodeError:
        return False
    return True

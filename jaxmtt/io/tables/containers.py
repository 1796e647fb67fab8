"""A file's bytes: read within the limit, unpacked, and named where they are of another format."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from jaxmtt.errors import InputError
from jaxmtt.io.tables import table as limits
from jaxmtt.io.tables.layouts import LAYOUTS
from jaxmtt.io.tables.table import Table

ZIP = b"PK\x03\x04"
_COMPRESSED: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_TABLE_NAME = re.compile(
    r"\.(csv|tsv|txt|tab|dat|xlsx|parquet|geojson|gpx|kml)(\.(gz|bz2|xz))?$", re.IGNORECASE
)
_SAVE, _EXPORT, _UNPACK = "save it as CSV or xlsx", "export its table as CSV", "unpack it first"
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": f"an old or password-protected Excel workbook; {_SAVE}",
    rb"%PDF": f"a PDF document; {_SAVE}",
    rb"\{\\rtf": f"an RTF document; {_SAVE}",
    rb"MATLAB \d": f"a MATLAB file; {_EXPORT}",
    rb"\x89HDF": f"an HDF5 file, as DeepLabCut, SLEAP and netCDF write; {_EXPORT}",
    rb"CDF[\x01\x02\x05]": f"a netCDF file; {_EXPORT}",
    rb"SQLite format 3": f"an SQLite database or GeoPackage; {_EXPORT}",
    rb"\0\0\x27\x0a": f"a shapefile; {_EXPORT} or GeoJSON",
    rb"\x93NUMPY": "a NumPy array; pass what numpy.load gives to jaxmtt.read_detections",
    rb"\x80[\x02-\x05]": f"a Python pickle; {_EXPORT}",
    rb"RD[XA]\d\n|X\n\0\0\0": f"R data; {_EXPORT}",
    rb"ARROW1|FEA1": f"an Arrow or Feather file; {_EXPORT} or Parquet",
    rb".{8}\.FIT": f"a Garmin FIT file; {_EXPORT} or GPX",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II[*+]\0|MM\0[*+]": "an image; run a detector on it first",
    rb"\0...ftyp|RIFF....(AVI|WAVE)|\x1aE\xdf\xa3": "video or sound; run a detector on it first",
    rb"7z\xbc\xaf": f"a 7-Zip archive; {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive; {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"compressed with Zstandard; {_UNPACK}",
    rb".{257}ustar[\0 ]": f"a tar archive; {_UNPACK}",
    rb"[!$](AIVD[MO]|G[PN][A-Z]{3}),": f"raw NMEA sentences; decode them and {_SAVE}",
}
_OTHER_ARCHIVES = {
    "content.xml": f"an OpenDocument file; {_SAVE}",
    "workbook.bin": f"a binary Excel workbook; {_SAVE}",
    "word/document.xml": f"a Word document; {_SAVE}",
    ".iwa": f"a Numbers document; {_SAVE}",
    ".shp": f"a zipped shapefile; {_EXPORT} or GeoJSON",
    ".npy": "a NumPy archive; pass one of its arrays to jaxmtt.read_detections",
}
# What the modules above raise for a damaged, truncated or encrypted file.
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    UnicodeError,
    OverflowError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)


class Content(NamedTuple):
    """A table's bytes. `beside` gives those of another file in its folder, if there is one."""

    raw: bytes
    beside: Callable[[str], bytes | None]
    is_member: bool = False


def load(table: Table, path: Path, member: str | None) -> Content:
    """The bytes of the table in a file, which may be compressed or a zip archive."""
    raw = _read_file(table, path)
    content = Content(
        raw, lambda name: _read_file(table, p) if (p := path.with_name(name)).is_file() else None
    )
    try:
        if raw.startswith(ZIP):
            content = _unzip(table, content, member)
        for magic, module in _COMPRESSED.items():
            if re.match(magic, content.raw):
                content = content._replace(
                    raw=_bounded(table, module.open(io.BytesIO(content.raw)))
                )
    except _DAMAGE as error:
        kind = "xlsx workbook or zip archive" if raw.startswith(ZIP) else "compressed file"
        raise table.error(f"it is not a readable {kind} ({error}); save it again") from None
    for magic, kind in _OTHER_FORMATS.items():
        if re.match(magic, content.raw, re.DOTALL):
            raise table.error(f"it is {kind}")
    return content


def check_bytes(table: Table, size: int) -> None:
    if size > limits.MAX_BYTES:
        raise table.error(
            f"it is over the limit of {limits.MAX_BYTES // 2**20} MiB; split it by period or area"
        )


def _read_file(table: Table, path: Path) -> bytes:
    try:
        check_bytes(table, path.stat().st_size)
        with path.open("rb") as file:  # A pipe has no size.
            return file.read() if path.is_file() else _bounded(table, file)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _bounded(table: Table, file: IO[bytes]) -> bytes:
    whole = io.BytesIO()
    while part := file.read(2**22):
        check_bytes(table, whole.tell() + len(part))
        whole.write(part)
    return whole.getvalue()


def _unzip(table: Table, content: Content, wanted: str | None) -> Content:
    """The one table of an archive. A workbook stays as it is."""
    archive = zipfile.ZipFile(io.BytesIO(content.raw))
    paths = [PurePosixPath(name) for name in archive.namelist() if not name.endswith("/")]
    if any(path.name == "workbook.xml" for path in paths):
        return content
    for ending, kind in _OTHER_ARCHIVES.items():
        if wanted is None and any(str(path).endswith(ending) for path in paths):
            raise table.error(f"it is {kind}")
    paths = [path for path in paths if not path.name.startswith(".")]
    if wanted is not None:
        found = [path for path in paths if wanted in (str(path), path.name, path.stem)]
    else:
        tables = [path for path in paths if _TABLE_NAME.search(path.name)]
        tables = [p for p in tables if not re.match("readme|licen[cs]e|citation", p.name.lower())]
        found = [p for p in tables if any(p.name.lower() in layout.files for layout in LAYOUTS)]
        found = found or tables or paths
    if len(found) != 1:
        cause = "it holds several files" if found else f"it holds no file {wanted or ''!r}"
        names = ", ".join(repr(str(path)) for path in (found or paths)[:20])
        raise table.error(f"{cause}; choose with --sheet from {names}")
    table.notes.append(f"Read {str(found[0])!r} in the archive; --sheet chooses another file.")

    def beside(name: str) -> bytes | None:
        path = found[0].with_name(name)
        alike = [other for other in (path, *paths) if str(other).lower() == str(path).lower()]
        there = [other for other in alike if other in paths]
        try:
            return _bounded(table, archive.open(str(there[0]))) if there else None
        except _DAMAGE as error:
            raise table.error(f"{name} cannot be unpacked ({error}); zip it again") from None

    return Content(beside(found[0].name) or b"", beside, is_member=True)

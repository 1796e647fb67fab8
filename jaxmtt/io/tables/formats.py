"""Files, DataFrames and arrays, each turned into a `Table` of text."""

from __future__ import annotations

import datetime
import io
import json
import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.io.cells import Cells, Column, NumberColumn, SeriesColumn
from jaxmtt.io.source import default_coord_names
from jaxmtt.io.tables import table as limits
from jaxmtt.io.tables.bulk import read_regular
from jaxmtt.io.tables.delimited import Rows, looks_like_value, split_text
from jaxmtt.io.tables.encoding import decode_text, decodes, guess_encoding
from jaxmtt.io.tables.header import arrange, rename
from jaxmtt.io.tables.layouts import recognise
from jaxmtt.io.tables.names import key
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.table import Table

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
}


def open_table(source: Any, options: TableOptions) -> Table:
    if isinstance(source, str | os.PathLike):
        table = _from_file(Path(source).expanduser(), options)
    else:
        table = _from_frame(source) if hasattr(source, "iloc") else _from_arrays(source)
        rename(table, options.columns)
    if table.coords is None:
        table.layout = recognise(table.names)
    if table.layout is not None:
        detail = ": each box's centre, width and height" * table.is_boxes
        table.notes.append(f"Read as {table.layout.name}{detail}.")
    return table


def _from_file(path: Path, options: TableOptions) -> Table:
    table = Table(path.name or str(path))
    try:
        size = path.stat().st_size
        with path.open("rb") as file:  # A pipe has no size, so the read itself is bounded too.
            raw = b"" if size > limits.MAX_BYTES else file.read(limits.MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    _check_bytes(table, max(size, len(raw)))
    for magic, kind in _OTHER_FORMATS.items():
        if raw.startswith(magic):
            raise table.error(f"it is {kind}; save it as plain CSV or xlsx")
    if raw.startswith(b"PK\x03\x04"):
        table.place = "row"
        arrange(table, _workbook_rows(table, raw, options.sheet), options)
        return table
    encoding = options.encoding or guess_encoding(raw)
    if not options.encoding and not (encoding.startswith("utf") and decodes(raw, encoding)):
        table.notes.append(f"Read the text as {encoding}; if it looks wrong, use --encoding.")
    try:
        text = decode_text(raw, options.encoding)
    except InputError as error:
        raise table.error(str(error)) from None
    if text[:1000].lstrip().startswith("{"):
        _fill_from_geojson(table, text)
        rename(table, options.columns)
    elif (regular := read_regular(table, text, options)) is not None:
        return regular
    else:
        arrange(table, split_text(table, text, options.separator), options)
    return table


def _check_bytes(table: Table, size: int) -> None:
    if size > limits.MAX_BYTES:
        raise table.error(
            f"it is over the limit of {limits.MAX_BYTES // 2**20} MiB; split it by period or area"
        )


def _workbook_rows(table: Table, raw: bytes, wanted: str | None) -> Rows:
    import openpyxl

    try:
        _check_bytes(table, sum(i.file_size for i in zipfile.ZipFile(io.BytesIO(raw)).infolist()))
        with warnings.catch_warnings(action="ignore"):  # About styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            return _sheet_rows(table, _choose_sheet(table, book.worksheets, wanted))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zipfile and the XML parser raise.
        raise table.error(f"it is not a readable xlsx workbook ({error}); save it again") from None


def _choose_sheet(table: Table, sheets: list[Any], wanted: str | None) -> Any:
    if wanted is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        found = [sheet for sheet in visible if _holds_data(table, sheet)] or visible[:1]
    else:
        found = [sheet for sheet in sheets if key(sheet.title) == key(wanted)]
        found = found or [sheet for i, sheet in enumerate(sheets, 1) if str(i) == wanted]
    if len(found) != 1:
        cause = "several sheets hold data" if found else f"there is no sheet {wanted!r}"
        titles = ", ".join(repr(sheet.title) for sheet in found or sheets)
        raise table.error(f"{cause}; choose with --sheet from {titles}")
    if len(sheets) > 1:
        table.notes.append(f"Read sheet {found[0].title!r}; --sheet chooses another.")
    return found[0]


def _holds_data(table: Table, sheet: Any) -> bool:
    return any(sum(map(looks_like_value, row)) >= 2 for _, row in _sheet_rows(table, sheet, 100))


def _sheet_rows(table: Table, sheet: Any, last: int | None = None) -> Rows:
    sheet.reset_dimensions()  # Some programs record a wrong extent.
    rows, cells = [], 0
    for line, row in enumerate(sheet.iter_rows(max_row=last), 1):
        texts = [_sheet_text(cell) for cell in row]
        if "".join(texts).strip():
            rows.append((line, texts))
            cells += len(texts)
            table.check_size(len(rows), cells)
    return rows


def _sheet_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value if "h" in cell.number_format.lower() else value.date())
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else str(value)


def _fill_from_geojson(table: Table, text: str) -> None:
    table.place = "feature"
    try:
        document = json.loads(text)
        features = [document] if document["type"] == "Feature" else document["features"]
        records = [dict(feature.get("properties") or {}) for feature in features]
        shapes = [feature.get("geometry") or {} for feature in features]
        points = [[*(shape.get("coordinates") or ()), None, None][:2] for shape in shapes]
        others = np.array([shape.get("type", "Point") != "Point" for shape in shapes])
        crs = (document.get("crs") or {}).get("properties", {}).get("name", "")
        is_degrees = not crs or crs.endswith(("CRS84", ":4326"))
    except json.JSONDecodeError as error:
        raise table.error(f"line {error.lineno} is not valid JSON: {error.msg}") from None
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError):
        raise table.error("it is JSON, but not a GeoJSON FeatureCollection of points") from None
    names = list(dict.fromkeys(name for record in records for name in record))
    table.check_size(len(records), len(records) * len(names))
    table.crs = "EPSG:4326" if is_degrees else crs
    axes = ["lon", "lat"] if is_degrees else ["x", "y"]
    cells = [
        ["" if value is None else str(value) for value in (*map(record.get, names), *point)]
        for record, point in zip(records, points, strict=True)
    ]
    header = [f"properties.{name}" if key(name) in axes else name for name in names] + axes
    table.fill(header, Cells.from_text(np.array(cells, object)))
    table.coords = [len(names), len(names) + 1]
    table.reject(others, len(names), "belongs to a shape that is not a Point")


def _from_frame(frame: Any) -> Table:
    table = Table("DataFrame", "row")
    if frame.ndim != 2:
        raise table.error("a Series has no columns; pass a DataFrame or a (time, value) tuple")
    table.check_size(len(frame), frame.size)
    if frame.index.dtype.kind in "Mm" or any(name is not None for name in frame.index.names):
        unnamed = frame.index.names == [None]
        frame = frame.reset_index(names="time" if unnamed else None, allow_duplicates=True)
    columns = [
        NumberColumn(column.to_numpy())
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
        else SeriesColumn(column.copy())
        for _, column in frame.items()
    ]
    table.fill([str(name) for name in frame.columns], Cells(columns, len(frame)))
    return table


def _from_arrays(source: Any) -> Table:
    table = Table("arrays", "row")
    try:
        if isinstance(source, tuple):
            time, value = (np.asarray(part) for part in source)
            value = value[:, None] if value.ndim == 1 else value
        else:
            time, value = np.asarray(source)[:, 0], np.asarray(source)[:, 1:]
        if time.ndim != 1 or value.ndim != 2 or len(time) != len(value) or not value.shape[1]:
            raise ValueError
    except (ValueError, IndexError, TypeError):
        raise InputError(
            "detections must be a path, a DataFrame, an array [M, 1 + D] with the time first, "
            "or a tuple of time [M] and value [M, D]"
        ) from None
    table.check_size(len(time), value.size)
    columns = [
        NumberColumn(part, "nan")
        if part.dtype.kind in "iuf"
        else Column(part.astype(str).astype(object))
        for part in (time, *value.T)
    ]
    table.fill(("time", *default_coord_names(value.shape[1])), Cells(columns, len(time)))
    table.coords = list(range(1, len(columns)))
    return table

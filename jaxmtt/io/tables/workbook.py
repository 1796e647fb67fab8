"""An xlsx workbook's sheet as rows of text."""

from __future__ import annotations

import datetime
import io
import warnings
import zipfile
from typing import Any

from jaxmtt.errors import InputError
from jaxmtt.io.tables.containers import check_bytes
from jaxmtt.io.tables.delimited import Rows, looks_like_value
from jaxmtt.io.tables.names import key
from jaxmtt.io.tables.table import Table


def workbook_rows(table: Table, raw: bytes, wanted: str | None) -> Rows:
    import openpyxl

    try:
        check_bytes(table, sum(i.file_size for i in zipfile.ZipFile(io.BytesIO(raw)).infolist()))
        with warnings.catch_warnings(action="ignore"):  # About styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            table.epoch = str(book.epoch.date())
            return _sheet_rows(table, _choose_sheet(table, book.worksheets, wanted))
    except (InputError, MemoryError):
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

"""Large, regular text files, parsed by Arrow.

The start of the file goes through the ordinary reader, which finds the separator and the header.
If each further line is then one row of the same width, Arrow gives the very cells that the
ordinary reader would. Any other file is left to that reader.
"""

from __future__ import annotations

import copy
import io
import itertools
from typing import Any

import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.io.cells import ArrowColumn, Cells
from jaxmtt.io.tables.delimited import SAMPLE_CHARACTERS, split_text
from jaxmtt.io.tables.header import ROWS_SEARCHED, arrange, is_total
from jaxmtt.io.tables.layouts import UTRACK
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.table import Table

MIN_CHARACTERS = 200_000  # A smaller file is read before Arrow is imported.
_HEAD_CHARACTERS = 500_000
_NUMERALS = "+,-./0123456789"


def read_regular(empty: Table, text: str, options: TableOptions) -> Table | None:
    """A filled copy of `empty`, or `None` where the text is short or irregular."""
    if len(text) < MIN_CHARACTERS or "\0" in text:
        return None
    table = copy.deepcopy(empty)
    lines = list(
        itertools.islice(io.StringIO(text[:_HEAD_CHARACTERS], newline=""), 2 * ROWS_SEARCHED)
    )[:-1]
    try:
        rows = split_text(table, "".join(lines), options.separator, text[:SAMPLE_CHARACTERS])
        arrange(table, rows, options)
    except InputError:
        return None
    first = int(table.lines[0])
    is_wide = table.layout is not None and (table.layout.levels or table.layout is UTRACK)
    if is_wide or table.problems or len(table.lines) != len(lines) - first + 1:
        return None
    data = text.encode(errors="replace")
    start, end = len("".join(lines[: first - 1]).encode(errors="replace")), len(data)
    while data[end - 1] in b"\r\n":
        end -= 1
    columns = _parse(data, start, end, str(table.separator), len(dict(rows)[first]))
    width = len(table.names)
    if len(columns) < width or any(_longest(column) for column in columns[width:]):
        return None
    cells = Cells([ArrowColumn(column) for column in columns[:width]], len(columns[0]))
    if _has_other_rows(cells, [row[0] for line, row in rows if line < first]):
        return None
    table.check_size(len(cells), len(cells) * width)
    table.set_rows(cells, np.arange(first, first + len(cells)))
    return table


def _parse(data: bytes, start: int, end: int, separator: str, width: int) -> list[Any]:
    """Columns of strings, or none where a line is not one row of `width` cells."""
    import pyarrow
    import pyarrow.compute as pc
    from pyarrow import csv

    def holds(part: bytes) -> bool:
        return data.find(part, start, end) >= 0

    names, is_quoted = list(map(str, range(width))), holds(b'"')
    if not separator.isascii() or (separator == " " and holds(b"\t")):
        return []
    try:
        columns = csv.read_csv(
            pyarrow.py_buffer(data).slice(start, end - start),
            read_options=csv.ReadOptions(use_threads=False, column_names=names),
            parse_options=csv.ParseOptions(
                delimiter=separator, newlines_in_values=is_quoted, ignore_empty_lines=False
            ),
            convert_options=csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, "string")
            ),
        ).columns
    except pyarrow.ArrowInvalid:
        return []
    if is_quoted:
        feeds, returns, both = (data.count(mark, start, end) for mark in (b"\n", b"\r", b"\r\n"))
        if len(columns[0]) != feeds + returns - both + 1 or data.count(b'"', start, end) % 2:
            return []
    if separator == " ":
        return columns if all(pc.min(pc.binary_length(c)).as_py() for c in columns) else []
    if holds(b" "):
        for j, column in enumerate(columns):
            if pc.any(pc.starts_with(column, " ")).as_py():
                if is_quoted:
                    return []
                columns[j] = pc.ascii_ltrim(column, " ")
    return columns


def _longest(column: Any) -> int:
    import pyarrow.compute as pc

    return pc.max(pc.binary_length(column)).as_py()


def _starts_with_numerals(strings: Any) -> bool:
    _, offsets, data = strings.buffers()
    starts = np.frombuffer(offsets, np.int32, len(strings) + 1, 4 * strings.offset)
    if not len(strings) or (starts[1:] == starts[:-1]).any():
        return not len(strings)
    first = np.frombuffer(data, np.uint8)[starts[:-1]]
    return bool(first.min() >= ord(_NUMERALS[0]) and first.max() <= ord(_NUMERALS[-1]))


def _has_other_rows(cells: Cells, headers: list[str]) -> bool:
    """Whether any row may be empty, a comment, a repeated header or a total."""
    import pyarrow.compute as pc

    if is_total(cells.text(np.array([-1]))[0].tolist()):
        return True
    # Such rows have no number at either end.
    if not any(header[:1] in _NUMERALS for header in filter(None, headers)) and any(
        all(map(_starts_with_numerals, cells[j].values.chunks)) for j in (0, -1)
    ):
        return False
    first = cells[0].values
    odd = pc.match_substring_regex(first, r"^(#|[\s\pZ]*$)")
    for header in filter(None, headers):
        odd = pc.or_(odd, pc.starts_with(first, header))
    rows = np.array(pc.indices_nonzero(odd).to_pylist(), int)
    return any(
        row[0] in filter(None, headers) or not "".join(row[1:]).strip() for row in cells.text(rows)
    )

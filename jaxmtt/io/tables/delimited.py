"""Text to rows of cells, whatever separates them."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator

from jaxmtt.io.tables.names import tidy
from jaxmtt.io.tables.table import Table

Rows = list[tuple[int, list[str]]]
"""Each row that is not empty, after the line at which it starts."""

SAMPLE_CHARACTERS = 50_000
_SAMPLE_ROWS = 250
_NAMED = {"tab": "\t", "\\t": "\t", "space": " "}
_VALUE = re.compile(
    r"[-+−]?(?:\d[\d.,' ]*\d|\d\.?|[.,]\d+)(?:[eE][-+]?\d+)?"  # a number
    r"|(?:[^\W\d]{3,9}[.,]* ){0,2}\d{1,4}[-/.:年 ,][\w\-/.:+, ]*\d[\w .]{0,6}"  # a date or a time
)


def looks_like_value(cell: str) -> bool:
    """Whether a cell could be a number, a date or a time, and so is no column's name."""
    return len(cell) < 50 and _VALUE.fullmatch(tidy(cell)) is not None


def split_text(table: Table, text: str, separator: str | None, sample: str = "") -> Rows:
    """The rows of `text`. The separator is guessed from `sample`, or else from the start."""
    if "\0" in text:
        raise table.error("it is not text; save it as CSV or xlsx, or name its --encoding")
    table.check_size(max(text.count("\n"), text.count("\r")) - 1)
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = _NAMED.get(separator or "", separator) or _guess(sample or text[:SAMPLE_CHARACTERS])
    if len(separator) != 1 or separator in '"\r\n':
        raise table.error(f"--separator must be one character, 'tab' or 'space', not {separator!r}")
    table.separator = separator
    table.check_size(0, 0 if separator == " " else text.count(separator))
    rows = []
    for line, cells, spans_lines in _split(text, separator):
        if cells is None or (spans_lines and _swallows_rows(cells, separator)):
            raise table.error(f"line {line} opens a quotation mark that is not closed; remove it")
        if "".join(cells).strip():
            rows.append((line, cells))
    return rows


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str] | None, bool]]:
    lines: Iterator[str] = io.StringIO(text, newline="")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            yield start, cells, reader.line_num > start
            start = reader.line_num + 1
    except csv.Error:
        yield start, None, True


def _swallows_rows(cells: list[str], separator: str) -> bool:
    inner = (line.split(separator) for cell in cells for line in cell.splitlines()[1:])
    return any(
        len(parts) >= len(cells) and sum(map(looks_like_value, parts)) >= 2 for parts in inner
    )


def _guess(sample: str) -> str:
    """The separator that sets the most numbers and dates free."""

    def score(separator: str) -> int:
        if separator not in sample and separator != " ":
            return 0
        split = itertools.islice(_split(sample, separator), _SAMPLE_ROWS)
        rows = (cells for _, cells, _ in split if cells and len(cells) > 1)
        # A cell that still holds several commas is a run of values that was not taken apart.
        return sum(looks_like_value(cell) and cell.count(",") < 3 for row in rows for cell in row)

    scores = {separator: score(separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__) if any(scores.values()) else ","
    if best != ",":
        return best
    header = next((line for line in sample.splitlines() if line.strip()), "")
    could_be_spaces = "," not in header or not scores[","]
    return " " if could_be_spaces and score(" ") > scores[","] else ","

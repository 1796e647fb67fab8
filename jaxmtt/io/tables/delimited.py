"""Text to rows of cells, whatever separates them."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from jaxmtt.io.tables.names import tidy
from jaxmtt.io.tables.table import Table, name_lines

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
        text = _without_nuls(table, text)
    table.check_size(max(text.count("\n"), text.count("\r")) - _SAMPLE_ROWS)  # Less a header.
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = _NAMED.get(separator or "", separator) or _guess(sample or text[:SAMPLE_CHARACTERS])
    if len(separator) != 1 or separator in '"\r\n':
        raise table.error(f"--separator must be one character, 'tab' or 'space', not {separator!r}")
    table.separator = separator
    table.check_size(0, 0 if separator == " " else text.count(separator))
    rows, unclosed = _quoted_rows(text, separator)
    if '"' not in text and not unclosed:
        return rows
    if separator == "\t" and (unclosed or any("\t" in "".join(cells) for _, cells in rows)):
        literal = _literal_rows(text)
        if unclosed or _irregular(literal) <= _irregular(rows):
            table.notes.append("Read quotation marks as text, since some do not enclose a cell.")
            return literal
    if unclosed:
        raise table.error(f"line {unclosed} opens a quotation mark that is not closed; remove it")
    return _unwrapped(table, rows, separator)


def _without_nuls(table: Table, text: str) -> str:
    """A line of NULs can set off a footer, which goes with it. Any other NUL is an error."""
    lines = io.StringIO(text, newline="").readlines()
    first = next(i for i, line in enumerate(lines) if "\0" in line)
    if first == 0 or re.search("[\x01-\x08]", text[:SAMPLE_CHARACTERS]):
        raise table.error("it is not text; save it as CSV or xlsx, or name its --encoding")
    cells = (re.split("[\t,;| ]", line.replace("\0", "")) for line in lines[first:])
    if lines[first].strip("\0\r\n\t,; ") or any(sum(map(looks_like_value, c)) > 2 for c in cells):
        raise table.error(
            f"line {first + 1} holds a NUL character; remove it, or save the file again"
        )
    where = name_lines(list(range(first + 1, len(lines) + 1)), "line")
    table.warn(f"Skipped {where} as a footer, which a NUL character sets off.")
    return "".join(lines[:first])


def _quoted_rows(text: str, separator: str) -> tuple[Rows, int | None]:
    """The rows, up to the first line if any at which a quotation mark swallows further rows."""
    rows: Rows = []
    lines: list[str] = []
    for line, cells, last in _split(text, separator):
        if cells is not None and last > line:
            lines = lines or io.StringIO(text, newline="").readlines()
            if _swallows_rows(cells, lines[line - 1 : last], separator):
                cells = None
        if cells is None:
            return rows, line
        if "".join(cells).strip():
            rows.append((line, cells))
    return rows, None


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str] | None, int]]:
    """Each row between its first line and its last. `None` is a row that cannot be parsed."""
    lines: Iterator[str] = io.StringIO(text, newline="")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            yield start, cells, reader.line_num
            start = reader.line_num + 1
    except csv.Error:
        yield start, None, start


def _swallows_rows(cells: list[str], lines: list[str], separator: str) -> bool:
    def is_row(line: str) -> bool:
        parts = line.split(separator)
        return len(parts) >= len(cells) and sum(map(looks_like_value, parts)) >= 2

    inner = (line for cell in cells for line in cell.splitlines()[1:])
    return any(map(is_row, inner)) or all(map(is_row, lines))


def _literal_rows(text: str) -> Rows:
    """One row for each line and one cell for each tab, as in a GBIF download."""

    def unquoted(cell: str) -> str:
        is_quoted = len(cell) > 1 and cell[0] == cell[-1] == '"'
        return cell[1:-1].replace('""', '"') if is_quoted else cell

    return [
        (number, [unquoted(cell.lstrip(" ")) for cell in line.rstrip("\r\n").split("\t")])
        for number, line in enumerate(io.StringIO(text, newline=""), 1)
        if line.strip()
    ]


def _irregular(rows: Rows) -> int:
    return len(rows) - max(Counter(len(cells) for _, cells in rows).values(), default=0)


def _unwrapped(table: Table, rows: Rows, separator: str) -> Rows:
    """A spreadsheet that took a whole line for one cell saves it in quotation marks."""
    inner = {
        line: next(_split(cells[0], separator))[1] or cells
        for line, cells in rows
        if separator in cells[0] and not any(cells[1:])
    }
    if not inner or separator == " ":
        return rows
    width = Counter(len(inner.get(line, cells)) for line, cells in rows).most_common(1)[0][0]
    inner = {line: cells for line, cells in inner.items() if len(cells) == width}
    if inner:
        table.notes.append(f"Split {name_lines(list(inner), 'line')}, quoted as a whole.")
    return [(line, inner.get(line, cells)) for line, cells in rows]


def _guess(sample: str) -> str:
    """The separator that sets the most numbers and dates free."""

    def score(separator: str) -> int:
        if separator not in sample and separator != " ":
            return 0
        text = sample.replace('"', "") if separator == "\t" else sample
        split = itertools.islice(_split(text, separator), _SAMPLE_ROWS)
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

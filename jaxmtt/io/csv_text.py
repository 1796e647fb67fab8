"""A table as CSV text that is safe to open in a spreadsheet, written a column at a time."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

_FORMULA = re.compile(r"[\t\r]|\s*[-+=@＝＋－＠]")
_NUMBER = re.compile(r" *[-+]?(?:[\d.,]+(?:[eE][-+]?\d+)?)? *")
# In a column with one cell a line: a cell that starts like a formula and is not a plain number.
_MAY_BE_FORMULA = re.compile(r"\n(?![-+][\d.]+(?:[eE][-+]?\d+)?\n)[^\S\n]*[-+=@＝＋－＠]")
_NEEDS_QUOTES = re.compile('[",\n]')


def to_csv_text(frame: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""
    columns = [[_escape(str(name)), *_cells(column)] for name, column in frame.items()]
    if len(columns) == 1:  # Readers skip an empty line.
        columns = [[cell or '""' for cell in columns[0]]]
    return "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind in "iufbM":
        # Times, tracks and probabilities repeat, so each distinct value is formatted once.
        codes, values = pd.factorize(column)
        if column.dtype.kind == "M" or column.dtype == np.float32:
            values = pd.Series(values).astype(str)
        return np.array([*map(str, values.tolist()), ""], object)[codes].tolist()
    cells = column.tolist()
    try:
        text = "\n".join(["", *cells, ""])
    except TypeError:
        cells = list(map(str, column.astype(object).where(column.notna(), "").tolist()))
        text = "\n".join(["", *cells, ""])
    return cells if _is_plain(text, len(cells)) else list(map(_escape, cells))


def _is_plain(text: str, num_cells: int) -> bool:
    """Whether no cell needs escaping. One search of a column is far quicker than one a cell."""
    return (
        text.count("\n") == num_cells + 1
        and not any(character in text for character in '",\r\t')
        and not _MAY_BE_FORMULA.search(text)
    )


def _escape(cell: str) -> str:
    # Many readers end a row at a lone carriage return, even within quotes.
    text = re.sub("\r(?!\n)", "\n", cell) if "\r" in cell else cell
    if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

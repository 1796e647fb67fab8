"""The input's cells, which are kept as text, as the numbers and dates that they stand for."""

from __future__ import annotations

import numpy as np
import pandas as pd

from jaxmtt.io.source import Source, source_of
from jaxmtt.models.detections import Detections

_BLANKS = ("", "NA", "N/A", "NaN", "nan", "null")


def typed_cells(data: Detections, text: pd.DataFrame) -> pd.DataFrame:
    """`text`, which holds the input's rows, with its time and its columns of numbers converted.

    Dates, and coordinates that are not plain numbers, such as 45°30'N, take the values that were
    read. Those are missing in a row that was left out.
    """
    source, table = source_of(data), text.copy()
    is_used, names = source.detection >= 0, source.options.get("columns") or ()
    column = dict([*zip(names, text, strict=False), *zip(source.header, text, strict=True)])
    places = source.to_input(np.asarray(data.value, np.float64) + data.origin)
    places = places if data.observed is None else np.where(data.observed, places, np.nan)
    read = {
        column[name]: np.where(is_used, values[source.detection], np.nan)
        for name, values in zip(source.roles["coords"], places.T, strict=True)
        if not source.is_boxes
    }
    clocks = [column[name] for name in source.roles["time"]]
    times = pd.Series(source.time_to_input(data.time)[source.detection]).where(is_used)
    if not source.is_calendar:
        read[clocks[0]] = times.to_numpy()

    mark = _decimal_mark(source, text, read)
    for name in text:
        cells = text[name].astype(str).str.strip()
        numbers = _numbers(cells, mark)
        if name in read:
            table[name] = numbers.fillna(pd.Series(read[name]))
        elif (numbers.notna() | cells.isin(_BLANKS)).all() and not _are_codes(cells, numbers):
            table[name] = numbers
    if source.is_calendar:  # A year, a month and a day are numbers in their own right.
        is_part = len(clocks) > 1 and table[clocks[0]].dtype.kind in "if"
        table["_".join(clocks) if is_part else clocks[0]] = times
    return table


def _numbers(cells: pd.Series, mark: str) -> pd.Series:
    """Missing where a cell is no plain number with this decimal mark."""
    if mark == ",":
        cells = cells.str.translate(str.maketrans(",.", ".,"))
    return pd.to_numeric(cells, errors="coerce")


def _decimal_mark(source: Source, text: pd.DataFrame, read: dict[str, np.ndarray]) -> str:
    """The one with which more cells give the values that were read."""

    def matches(mark: str) -> int:
        return sum(np.isclose(_numbers(text[n], mark), x).sum() for n, x in read.items())

    return source.options.get("decimal") or max(".,", key=matches)


def _are_codes(cells: pd.Series, numbers: pd.Series) -> bool:
    """Whether numbers would lose what the text says, as of 007 or of a long identifier."""
    is_rounded = numbers.dtype.kind == "f" and cells.str.fullmatch(r"\d{16,}").any()
    return bool(is_rounded or cells.str.match(r"0\d").any())

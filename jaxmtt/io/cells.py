"""A table's cells, held by column in the form in which they came.

Every cell has a text, which is what the readers' rules are written for. A million Python strings
take longer to make than the file takes to parse, so a column makes them only for the rows asked
for, and gives its plain numbers and times directly where it can.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

ALL = slice(None)
_ZONE = re.compile(r"(Z|[-+]\d\d:\d\d)?$")
_MANY = 20_000


class Moments(NamedTuple):
    """Microseconds since 1970 as written, and seconds ahead of UTC where there is a zone."""

    ticks: np.ndarray
    offset: np.ndarray | float | None


class Column:
    """Cells as an object array of strings."""

    def __init__(self, values: Any) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def text(self, rows: Any = ALL) -> np.ndarray:
        """The strings at a slice, a mask or an array of indices."""
        return self.values[rows]

    def sample(self, size: int = 200) -> np.ndarray:
        """Between `size` and twice as many strings, evenly spread, or all of them."""
        return self.text(slice(None, None, max(1, len(self) // size)))

    def numbers(self, decimal: str) -> np.ndarray:
        """A new array of the numbers that are quick to tell, and NaN for the other cells."""
        cells = self.text()
        joined = "".join(cells)
        if "_" not in joined and (decimal == "." or "." not in joined):
            plain = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
            with contextlib.suppress(ValueError):
                return _finite(np.array([float(cell or "nan") for cell in plain]))
        return np.full(len(cells), np.nan)

    def moments(self) -> Moments | None:
        """The cells as dates with a time of day, if all are quickly known to be."""
        return None

    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The different strings, and each cell's index among them."""
        index: dict[str, int] = {}
        codes = [index.setdefault(cell, len(index)) for cell in self.text()]
        return np.array(list(index), object), np.array(codes, int)


class NumberColumn(Column):
    """A NumPy array of integers or floats. NaN has the text `blank`."""

    def __init__(self, values: np.ndarray, blank: str = "") -> None:
        super().__init__(np.array(values))
        self.blank = blank

    def text(self, rows: Any = ALL) -> np.ndarray:
        values = self.values[rows]
        is_short = values.dtype.kind == "f" and values.itemsize != 8
        cells = np.array(list(map(str, values if is_short else values.tolist())), object)
        cells[np.isnan(values)] = self.blank
        return cells

    def numbers(self, decimal: str) -> np.ndarray:
        if self.values.dtype.kind != "f" or self.values.itemsize == 8:
            return _finite(self.values.astype(np.float64))
        # A float32 stands for its shortest decimal, so that 0.1 stays 0.1.
        if len(self) < _MANY or self.values.dtype != np.float32:
            return super().numbers(".")
        import pyarrow

        return ArrowColumn(pyarrow.chunked_array([self.values]).cast("string")).numbers(".")

    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        _, first, codes = np.unique(self.values, return_index=True, return_inverse=True)
        return self.text(first), codes


class SeriesColumn(Column):
    """A pandas Series of any type."""

    def text(self, rows: Any = ALL) -> np.ndarray:
        part = self.values.iloc[rows]
        return np.where(part.isna(), "", part.astype(str).to_numpy(object))

    def moments(self) -> Moments | None:
        if self.values.dtype.kind != "M":
            return None
        zone = getattr(self.values.dtype, "tz", None)
        stamps = (self.values if zone is None else self.values.dt.tz_convert(None)).to_numpy()
        if stamps.dtype.kind != "M" or np.isnat(stamps).any():
            return None
        ticks = stamps.astype("datetime64[us]")
        is_exact = np.array_equal(ticks, stamps) and (ticks != ticks.astype("datetime64[D]")).any()
        is_plain = is_exact and (zone is None or str(zone) == "UTC")
        return Moments(ticks.view(np.int64), None if zone is None else 0.0) if is_plain else None


class ArrowColumn(Column):
    """A chunked Arrow array of strings, none of them null."""

    def text(self, rows: Any = ALL) -> np.ndarray:
        import pyarrow

        part = self.values
        if rows is not ALL:
            index = (
                np.arange(*rows.indices(len(self)))
                if isinstance(rows, slice)
                else np.flatnonzero(rows)
                if rows.dtype == bool
                else rows % len(self)
            ).astype(np.int64)
            if len(index) <= 2_000:  # `take` would first join the chunks.
                return np.array([part[row].as_py() for row in index.tolist()], object)
            buffers = [None, pyarrow.py_buffer(index)]
            part = part.take(pyarrow.Array.from_buffers(pyarrow.int64(), len(index), buffers))
        return np.array(part.to_pylist(), object)

    def numbers(self, decimal: str) -> np.ndarray:
        import pyarrow.compute as pc

        if decimal == ".":
            with contextlib.suppress(ValueError):
                return _finite(_to_numpy(self.values.cast("float64"), np.float64))
        form = rf"^[-+]?[0-9]+([{decimal}][0-9]*)?([eE][-+]?[0-9]+)?$"
        plain = pc.match_substring_regex(self.values, form)
        cells = self.values.filter(plain)
        cells = cells if decimal == "." else pc.replace_substring(cells, ",", ".")
        numbers = np.full(len(self), np.nan)
        with contextlib.suppress(ValueError):
            numbers[_to_numpy(plain.cast("uint8"), bool)] = _to_numpy(cells.cast("float64"), float)
        return _finite(numbers)

    def moments(self) -> Moments | None:
        import pyarrow.compute as pc

        local, offset = self.values, None
        if width := len(_ZONE.findall(local[0].as_py())[0]):
            raw = local.cast("binary")
            zones, codes = ArrowColumn(pc.binary_slice(raw, -width, 2**30)).distinct()
            if not all(re.fullmatch(rb"Z|[-+]\d\d:\d\d", zone) for zone in zones):
                return None
            ahead = [
                int(z[:1] + b"1") * (int(z[1:3]) * 60 + int(z[4:])) if z[1:] else 0 for z in zones
            ]
            local, offset = pc.binary_slice(raw, 0, -width), 60.0 * np.array(ahead)[codes]
        # Of the ISO forms that Arrow takes, the shorter ones lack the minutes.
        if pc.min(pc.binary_length(local)).as_py() >= len("2025-06-01T10:00"):
            with contextlib.suppress(ValueError):
                stamps = local.cast("string").cast("timestamp[us]")
                return Moments(_to_numpy(stamps, np.int64), offset)
        return None

    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        import pyarrow

        chunks = self.values.dictionary_encode().chunks
        codes = _to_numpy(pyarrow.chunked_array([chunk.indices for chunk in chunks]), np.int32)
        return np.array(chunks[-1].dictionary.to_pylist(), object), codes


class Cells:
    """Columns of one length."""

    def __init__(self, columns: Sequence[Column], length: int) -> None:
        self.columns, self._length = list(columns), length

    @classmethod
    def from_text(cls, cells: np.ndarray) -> Cells:
        """From an `[N, C]` object array of strings."""
        return cls([Column(column) for column in cells.T], len(cells))

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, column: int) -> Column:
        return self.columns[column]

    def at(self, row: int, column: int) -> str:
        """One cell's text."""
        return self.columns[column].text(np.array([row]))[0]

    def text(self, rows: Any = ALL, columns: Sequence[int] | None = None) -> np.ndarray:
        """`[rows, columns]` strings."""
        chosen = self.columns if columns is None else [self.columns[j] for j in columns]
        return np.column_stack([column.text(rows) for column in chosen])


def _finite(numbers: np.ndarray) -> np.ndarray:
    numbers[np.isinf(numbers)] = np.nan
    return numbers


def _to_numpy(array: Any, dtype: Any) -> np.ndarray:
    """Arrow's own conversion imports pandas."""
    size = np.dtype(dtype).itemsize
    parts = [
        np.frombuffer(chunk.buffers()[1], dtype, len(chunk), chunk.offset * size)
        for chunk in array.chunks
        if len(chunk)
    ]
    return np.concatenate([np.empty(0, dtype), *parts])

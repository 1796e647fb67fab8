"""Text cells under a header, with the account of what became of each row."""

from __future__ import annotations

import dataclasses
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from jaxmtt.errors import InputError

MAX_BYTES = 512 * 2**20
MAX_ROWS = 2_000_000
MAX_CELLS = 40_000_000

_LINES_LISTED = 20
_BLANKS = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "--", "–", "—", "?"}
_BLANKS |= {"unknown", "不明"}


@dataclasses.dataclass
class Table:
    """`cells` is `[N, C]`. `names` are what options refer to, and differ from `header` only where
    the `columns` option renamed it. `place` is the word for an entry of `lines`. `coords` and
    `crs` are set where the format itself says which columns are coordinates.
    """

    name: str
    place: str = "line"
    header: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    cells: np.ndarray = dataclasses.field(default_factory=lambda: np.empty((0, 0), object))
    lines: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, int))
    status: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, object))
    separator: str | None = None
    coords: list[int] | None = None
    crs: str | None = None
    is_boxes: bool = False
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    problems: list[str] = dataclasses.field(default_factory=list)

    def fill(self, header: Sequence[str], cells: np.ndarray, lines: Sequence[int]) -> None:
        if len(cells) == 0:
            raise self.error("there are no rows of data")
        self.header = self.names = tuple(header)
        self.cells, self.lines = cells, np.array(lines, int)
        self.status = np.full(len(cells), "used", object)

    @property
    def used(self) -> np.ndarray:
        return self.status == "used"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    def check_size(self, rows: int, cells: int = 0) -> None:
        if rows > MAX_ROWS or cells > MAX_CELLS:
            raise self.error(
                f"it is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; "
                "split it by period or area, or remove columns"
            )

    def warn(self, sentence: str) -> None:
        self.notes.append(sentence)
        self.warnings.append(sentence)

    def find(self, name: str, flag: str) -> int:
        """The column called `name`, whatever its letter case, or at that position from 1."""
        found = [j for j, other in enumerate(self.names) if other == name]
        found = found or [j for j, other in enumerate(self.names) if key(other) == key(name)]
        if len(found) > 1:
            raise self.error(
                f"columns {found[0] + 1} and {found[1] + 1} are both called {name!r}; "
                f"give {flag} the position instead"
            )
        if not found and name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        if not found:
            raise self.error(f"there is no column {name!r} for {flag}; it has {self.listing()}")
        return found[0]

    def listing(self, columns: Sequence[int] | None = None) -> str:
        names = self.names if columns is None else [self.names[j] for j in columns]
        return ", ".join(map(quoted, names[:40])) + (", ..." if len(names) > 40 else "")

    def at(self, rows: np.ndarray) -> str:
        """Such as "lines 3, 8 and 9", for a mask or for indices of rows."""
        return name_lines(self.lines[rows].tolist(), self.place)

    def leave_out(self, rows: np.ndarray, status: str, reason: str) -> None:
        rows = rows & self.used
        if rows.any():
            self.status[rows] = status
            self.warn(f"Left out {count(rows.sum(), 'row')} ({self.at(rows)}): {reason}.")

    def reject(self, rows: np.ndarray, column: int, complaint: str) -> None:
        """Mark rows as bad, quoting the first offending cell."""
        rows = rows & self.used
        if rows.any():
            self.status[rows] = "bad"
            cell = quoted(self.cells[rows.argmax(), column])
            self.problems.append(
                f"{self.at(rows)}, column {self.listing([column])}: {cell} {complaint}"
            )


def name_lines(numbers: list[int], place: str) -> str:
    if len(numbers) == 1:
        return f"{place} {numbers[0]}"
    shown = min(len(numbers) - 1, _LINES_LISTED)
    last = numbers[-1] if len(numbers) == shown + 1 else f"{len(numbers) - shown:,} more"
    return f"{place}s {', '.join(map(str, numbers[:shown]))} and {last}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def tidy(cell: str) -> str:
    """Without full-width forms, invisible characters and outer spaces."""
    if not cell.isascii():
        cell = re.sub("[\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFKC", cell))
    return cell.strip()


def key(name: str) -> str:
    """A name without letter case or punctuation, so that `location.long` is `Location-Long`."""
    return " ".join(re.findall(r"[^\W_]+", tidy(name).casefold())) or tidy(name)


def is_blank(cells: np.ndarray) -> np.ndarray:
    """Cells that are empty or say that the value is not known."""
    return np.array([cell.strip().lower() in _BLANKS for cell in cells], bool)

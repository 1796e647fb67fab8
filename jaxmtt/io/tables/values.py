"""What a column's values say about its role, whatever it is called."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from jaxmtt.io.cells import Column
from jaxmtt.io.tables.delimited import looks_like_value
from jaxmtt.io.tables.numbers import to_numbers
from jaxmtt.io.tables.table import Table

# In fewer rows a column can be constant, or count up, by chance.
ENOUGH_ROWS = 10
# What pandas, R and the reader itself call a column whose header is blank.
_UNNAMED = re.compile(r"column\d+|unnamed: ?\d+|level_\d|\.\.\.\d+", re.IGNORECASE)


def numbers_of(table: Table, column: int) -> np.ndarray:
    """A column's numbers, before the table's decimal mark is settled."""
    return to_numbers(table.cells[column], "," if "," in "".join(table.sample(column)) else ".")


def holds_values(table: Table, column: int) -> bool:
    cells = table.sample(column)
    return 2 * sum(map(looks_like_value, cells)) > len(cells)


def varies(table: Table, *columns: int) -> bool:
    """Whether any of the columns has two different cells."""
    return any(
        len(set(table.sample(j))) > 1 or len(table.cells[j].distinct()[0]) > 1 for j in columns
    )


def is_whole(table: Table, column: int) -> bool:
    """Whether a column holds whole numbers, but for a stray cell that is no number."""
    cells = table.cells[column].sample()
    numbers = to_numbers(Column(cells), "," if "," in "".join(cells) else ".")
    numbers = numbers[~np.isnan(numbers)]
    return len(numbers) >= 0.8 * len(cells) and not np.any(numbers % 1)


def is_unnamed(table: Table, column: int) -> bool:
    return _UNNAMED.fullmatch(table.names[column]) is not None


def is_index(table: Table, column: int) -> bool:
    """Whether a column numbers the rows, in any order. One without a name may skip numbers."""
    unnamed = is_unnamed(table, column)
    if not (unnamed or len(table.cells) >= ENOUGH_ROWS) or not is_whole(table, column):
        return False
    numbers = np.sort(numbers_of(table, column))
    steps = np.diff(numbers[~np.isnan(numbers)])
    return bool(np.all(steps > 0) if unnamed else numbers[0] in (0, 1) and np.all(steps == 1))


def codes_of(table: Table, columns: Sequence[int]) -> np.ndarray:
    """Each row's index among the different rows of these columns."""
    codes = table.cells[columns[0]].distinct()[1]
    for column in columns[1:]:
        codes = paired(codes, table.cells[column].distinct()[1])
    return codes


def paired(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each row's index among the different pairs of two such indices."""
    pairs = first.astype(np.int64) * (int(second.max()) + 1) + second
    starts = np.flatnonzero(np.diff(pairs, prepend=-1))  # Equal neighbours are sorted only once.
    codes = np.unique(pairs[starts], return_inverse=True)[1]
    return np.repeat(codes, np.diff(starts, append=len(pairs)))


def is_no_place(table: Table, column: int, time: Sequence[int]) -> bool:
    """Whether a column is constant, an index, another clock or the number of a target."""
    if is_index(table, column):
        return True
    if len(table.cells) < ENOUGH_ROWS:
        return False
    own, scan = codes_of(table, [column]), codes_of(table, time)
    rows, kinds, scans, pairs = len(own), own.max() + 1, scan.max() + 1, paired(scan, own).max() + 1
    if kinds == 1 or rows < 1.5 * scans:
        return kinds == 1
    if pairs == scans or not is_whole(table, column):
        return pairs == scans
    # Targets are numbered from 0 or 1, and each is seen again and again, but once at a time.
    numbers = numbers_of(table, column)
    known = numbers >= 0
    if not known.any() or np.nanmax(numbers) > kinds or rows < 2 * kinds:
        return False
    return paired(scan[known], own[known]).max() + 1 == known.sum()

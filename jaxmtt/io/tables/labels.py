"""Columns of categories, and rows that repeat one another."""

from __future__ import annotations

import math
import re

import numpy as np

from jaxmtt.io.cells import Column
from jaxmtt.io.tables.names import tidy
from jaxmtt.io.tables.numbers import to_number
from jaxmtt.io.tables.table import Table, count, is_blank


def encode(
    column: Column, used: np.ndarray, *, none_counts: bool = False
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each cell's index among the sorted categories of the used rows; -1 where it is blank.

    With `none_counts`, "none" is a category, as in a column of cubs.
    """
    cells, index = column.distinct()
    distinct = cells[np.bincount(index[used], minlength=len(cells)) > 0]
    is_none = np.array([none_counts and tidy(cell).lower() == "none" for cell in distinct], bool)
    distinct = distinct[is_none | ~is_blank(distinct)]
    # A column of whole numbers with gaps is written as 1.0, 2.0 by pandas.
    names = {c: re.sub(r"^(-?\d+)\.0$", r"\1", tidy(c)) for c in distinct}
    levels = sorted(set(names.values()), key=_numbers_first)
    written = {name: cell.strip() for cell, name in sorted(names.items()) if not cell.isascii()}
    position = {name: i for i, name in enumerate(levels)}
    codes = {cell: position[name] for cell, name in names.items()}
    return np.array([codes.get(cell, -1) for cell in cells])[index], tuple(
        written.get(n, n) for n in levels
    )


def merge_repeats(
    table: Table, keys: list[np.ndarray], identity: np.ndarray, merge: bool
) -> np.ndarray:
    """For each row, the first used row with the same `keys`; -1 for rows that are left out.

    Rows with two different known identities are two targets, and are not merged.
    """
    own = np.arange(len(identity))
    first = own if table.used.all() else np.where(table.used, own, -1)
    rows = _may_repeat(keys, table.used)
    if not len(rows):
        return first
    first = first.copy()
    same = _first_equal(np.nan_to_num(np.column_stack([key[rows] for key in keys]), nan=np.inf))
    known = np.full(len(rows), -1)
    np.maximum.at(known, same, identity[rows])
    who = np.where(identity[rows] < 0, known[same], identity[rows])
    first[rows] = rows[_first_equal(np.column_stack([same, who]))]
    if (shared := rows[who != who[same]]).size:
        table.warn(
            f"Kept {count(len(shared), 'row')} equal in time and place to one of another identity "
            f"({table.at(shared)}); check that no target is listed under two names."
        )
    repeats = table.used & (first != own)
    if repeats.any():
        which = f"{count(repeats.sum(), 'row')} equal in time and place to an earlier one"
        if merge:
            table.mark(repeats, "merged")
            table.warn(
                f"Merged {which} ({table.at(repeats)}); --no-merge-repeats keeps them apart."
            )
        else:
            table.warn(
                f"Kept {which} ({table.at(repeats)}), which can drive the fitted noise to 0."
            )
            first[rows] = rows
    return first


def snap_together(
    table: Table, keys: list[np.ndarray], values: np.ndarray, distance: float
) -> np.ndarray:
    """`values`, with each row at the place of an earlier one that is near and has its `keys`."""
    from scipy.spatial import KDTree

    rows = np.flatnonzero(table.used & ~np.isnan(values).any(axis=1))
    scan = _first_equal(np.column_stack([key[rows] for key in keys]))
    points = np.column_stack([scan * 2.0 * distance, values[rows, : 2 if table.is_boxes else None]])
    pairs = rows[KDTree(points).query_pairs(distance, output_type="ndarray")]
    first = np.arange(len(values))
    # A row that was merged gathers no others, so a chain of neighbours does not become one.
    for early, late in sorted(pairs.tolist()):
        if first[early] == early and first[late] == late:
            first[late] = early
    if (moved := (values[first] != values).any(axis=1) & (first != np.arange(len(first)))).any():
        table.notes.append(f"--merge-within took {count(moved.sum(), 'row')} to repeat a place.")
    return values[first]


def _may_repeat(keys: list[np.ndarray], used: np.ndarray) -> np.ndarray:
    """The used rows that share a hash. Sorting hashes is far quicker than sorting by each key."""
    hashes = np.zeros(len(used), np.uint64)
    for key in keys:
        numbers = key + 0.0  # Minus zero becomes zero.
        numbers[np.isnan(numbers)] = np.inf
        hashes ^= numbers.view(np.uint64)
        hashes *= np.uint64(0x9E3779B97F4A7C15)
        hashes ^= np.right_shift(hashes, np.uint64(32), out=numbers.view(np.uint64))
    ordered = np.sort(hashes)
    shared = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(shared):
        return np.empty(0, int)
    is_shared = np.zeros(2**16, bool)  # By the low bits; a few rows too many do no harm.
    is_shared[shared.astype(np.uint16)] = True
    return np.flatnonzero(used & is_shared[hashes.astype(np.uint16)])


def _first_equal(keys: np.ndarray) -> np.ndarray:
    order = np.lexsort(keys.T)
    fresh = np.concatenate([[True], (keys[order][1:] != keys[order][:-1]).any(axis=1)])
    first = np.empty(len(keys), int)
    first[order] = order[fresh][np.cumsum(fresh) - 1]
    return first


def _numbers_first(name: str) -> tuple[float, str]:
    number = to_number(name, ".")
    return math.inf if math.isnan(number) else number, name

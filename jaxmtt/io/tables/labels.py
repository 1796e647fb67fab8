"""Columns of categories, and rows that repeat one another."""

from __future__ import annotations

import math
import re

import numpy as np

from jaxmtt.io.tables.numbers import to_number
from jaxmtt.io.tables.table import Table, count, is_blank, tidy


def encode(
    cells: np.ndarray, used: np.ndarray, *, none_counts: bool = False
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each cell's index among the sorted categories of the used rows; -1 where it is blank.

    With `none_counts`, "none" is a category, as in a column of cubs.
    """
    distinct = np.array(list(set(cells[used])), object)
    is_none = np.array([none_counts and tidy(cell).lower() == "none" for cell in distinct], bool)
    distinct = distinct[is_none | ~is_blank(distinct)]
    # A column of whole numbers with gaps is written as 1.0, 2.0 by pandas.
    names = {c: re.sub(r"^(-?\d+)\.0$", r"\1", tidy(c)) for c in distinct}
    levels = sorted(set(names.values()), key=_numbers_first)
    written = {name: cell.strip() for cell, name in sorted(names.items()) if not cell.isascii()}
    position = {name: i for i, name in enumerate(levels)}
    codes = {cell: position[name] for cell, name in names.items()}
    return np.array([codes.get(cell, -1) for cell in cells]), tuple(
        written.get(n, n) for n in levels
    )


def merge_repeats(table: Table, keys: np.ndarray, identity: np.ndarray, merge: bool) -> np.ndarray:
    """For each row, the first used row with the same `keys`; -1 for rows that are left out.

    Rows with two different known identities are two targets, and are not merged.
    """
    rows = np.flatnonzero(table.used)
    same = _first_equal(np.nan_to_num(keys[rows], nan=np.inf))
    known = np.full(len(rows), -1)
    np.maximum.at(known, same, identity[rows])
    who = np.where(identity[rows] < 0, known[same], identity[rows])
    first = np.full(len(keys), -1)
    first[rows] = rows[_first_equal(np.column_stack([same, who]))]
    if (shared := rows[who != who[same]]).size:
        table.warn(
            f"Kept {count(len(shared), 'row')} equal in time and place to one of another identity "
            f"({table.at(shared)}); check that no target is listed under two names."
        )
    repeats = table.used & (first != np.arange(len(keys)))
    if repeats.any():
        which = f"{count(repeats.sum(), 'row')} equal in time and place to an earlier one"
        if merge:
            table.status[repeats] = "merged"
            table.warn(
                f"Merged {which} ({table.at(repeats)}); --no-merge-repeats keeps them apart."
            )
        else:
            table.warn(
                f"Kept {which} ({table.at(repeats)}), which can drive the fitted noise to 0."
            )
            first[rows] = rows
    return first


def _first_equal(keys: np.ndarray) -> np.ndarray:
    order = np.lexsort(keys.T)
    fresh = np.concatenate([[True], (keys[order][1:] != keys[order][:-1]).any(axis=1)])
    first = np.empty(len(keys), int)
    first[order] = order[fresh][np.cumsum(fresh) - 1]
    return first


def _numbers_first(name: str) -> tuple[float, str]:
    number = to_number(name, ".")
    return math.inf if math.isnan(number) else number, name

"""Numbers that a program writes where it has no value, such as -1 or -9999."""

from __future__ import annotations

import numpy as np

from jaxmtt.io.tables.values import ENOUGH_ROWS

_EITHER_SIGN = "999 9999 99999 999999 9999999 999.9 999.99 9999.9 32767 2147483647"
_ONE_SIGN = "-1 -99 -99.9 -99.99 -1000 -10000 -32768 -2147483648 65535"
_USUAL = {sign * float(text) for text in _EITHER_SIGN.split() for sign in (1, -1)}
_USUAL |= set(map(float, _ONE_SIGN.split()))
_FILL = 1e30  # The largest float32, and netCDF's fill value, are beyond this.


def find_placeholders(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The cells of `[N, D]` that hold a usual placeholder which their column's values rule out."""
    found = np.zeros_like(values, bool)
    for axis, marked in zip(values.T, found.T, strict=True):
        others = axis if used.all() else axis[used]
        for end in np.fmin, np.fmax:
            while len(others) and _is_usual(value := float(end.reduce(others))):
                rest = others[(others != value) & ~np.isnan(others)]
                is_pair = values.shape[1] > 1 and (values[:, :2] == value).all(axis=1)
                alone, times = not np.any(is_pair), np.count_nonzero(others == value)
                real = rest[~np.isin(rest, list(_USUAL - {-1.0}))]
                if not _stands_apart(value, real, alone, int(times)):
                    break
                marked |= (axis == value) & (is_pair if value == -1 and not alone else True)
                others = rest
    if values.shape[1] > 1:
        for value in -1.0, 0.0:
            found[_padding(values, used & ~found.any(axis=1) if found.any() else used, value)] = (
                True
            )
    return found & used[:, None]


def _is_usual(value: float) -> bool:
    return value in _USUAL or abs(value) > _FILL


def _stands_apart(value: float, others: np.ndarray, alone: bool, times: int) -> bool:
    """`alone` says that no row has the value for both x and y, which is weaker evidence."""
    if abs(value) > _FILL or len(others) < 2:
        return abs(value) > _FILL or (not alone and times >= ENOUGH_ROWS)
    if alone and len(others) < ENOUGH_ROWS and not value < -100:
        return False
    if value == -1:  # It is a place like any other on a small grid, and just off an image's edge.
        is_off_grid = _is_fractional(others) or (not alone and others.max() > 20)
        is_off_grid &= times > 1 or not alone
        return bool(others.min() >= 0 and (others.min() > 3 or is_off_grid))
    gap = np.abs(others - value).min()
    return bool(gap > abs(value) / 2 and (value < 0 or gap > np.ptp(others) or not alone))


def _padding(values: np.ndarray, used: np.ndarray, value: float) -> np.ndarray:
    """Rows at exactly -1,-1 or 0,0 again and again, where other rows have no such round places."""
    rows = np.flatnonzero(values[:, 0] == value)
    rows = rows[used[rows] & (values[rows, 1] == value)]
    if len(rows) < 3:
        return rows[:0]
    others = np.delete(values[:, :2], rows, axis=0)[np.delete(used, rows)]
    others = others[~np.isnan(others).any(axis=1)]
    # Simulated walks start from 0,0, but then they stray to both sides of it.
    if len(others) < ENOUGH_ROWS or (value == 0 and others.min() <= 0):
        return rows[:0]
    is_image = others.min() > 0 and np.ptp(others, axis=0).min() > 30
    return rows if is_image or _is_fractional(others) else rows[:0]


def _is_fractional(values: np.ndarray) -> bool:
    return bool(np.mean(values[:2000] % 1 != 0) > 0.75)

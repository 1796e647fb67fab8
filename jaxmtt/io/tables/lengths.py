"""The units that a table states for its coordinates, brought to one."""

from __future__ import annotations

import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.io import units
from jaxmtt.io.tables.names import METRES, read_unit
from jaxmtt.io.tables.table import Table


def stated_length(table: Table, column: int) -> str | None:
    unit = table.unit(column)
    return unit if unit in METRES or unit == "pixel" else None


def common_unit(
    table: Table, columns: list[int], wanted: str | None
) -> tuple[str | None, np.ndarray]:
    """The model's unit, and the factor that takes each column to it.

    `wanted` is the unit that was asked for. A column that states none is taken to be in the
    model's.
    """
    stated = [stated_length(table, column) for column in columns]
    known = list(filter(None, stated))
    if wanted is None and "pixel" in known and len(set(known)) > 1:
        raise table.error(
            f"the coordinates {table.listing(columns)} mix pixels with lengths; convert them, "
            "choose others with --coords, or give their one unit with --length-unit"
        )
    unit = wanted or next(iter(known), None)
    scales = np.ones(len(columns))
    metres = _metres(unit) if unit and known else None
    for axis, (column, own) in enumerate(zip(columns, stated, strict=True)):
        name = table.listing([column])
        if own in METRES and metres and not np.isclose(METRES[own] / metres, 1):
            scales[axis] = METRES[own] / metres
            table.warn(f"Converted {name} from {own} to {unit}; results are written in {own}.")
        elif own and (own == "pixel") != (metres is None):
            table.warn(f"Took {name} to be in {unit}, although its header says {own}.")
    # A range in metres beside a bearing does not make the bearing a length.
    return (unit if wanted or all(stated[:2]) else None), scales


def map_scales(table: Table, columns: list[int], metres: float) -> list[float]:
    """The factors that take columns to the unit of their reference system, which is `metres`."""
    scales = [METRES.get(table.unit(column) or "", metres) / metres for column in columns]
    if np.allclose(scales, 1):
        return [1.0] * len(columns)
    table.warn(f"Converted {table.listing(columns)} to the unit of the reference system.")
    return scales


def _metres(unit: str) -> float | None:
    if (symbol := read_unit(unit)) is not None:
        return METRES.get(symbol)
    try:
        return units.size(unit, "length")
    except InputError:
        return None

"""The units that a table states for its coordinates, brought to one."""

from __future__ import annotations

import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.io import units
from jaxmtt.io.tables.names import METRES, is_frame, read_unit
from jaxmtt.io.tables.table import Table


def stated_length(table: Table, column: int) -> str | None:
    unit = table.unit(column)
    if unit == "NM":  # Nautical miles, unless a microscope's header was put in capitals.
        is_film = any(is_frame(name) and "scan" not in name.lower() for name in table.names)
        is_capitals = all(name == name.upper() for name in table.names)
        unit = "nm" if is_film and (is_capitals or table.layout) else None
    return unit if unit in METRES or unit == "pixel" else None


def common_unit(
    table: Table, columns: list[int], wanted: str | None
) -> tuple[str | None, np.ndarray]:
    """The model's unit, and the factor that takes each column to it.

    `wanted` is the unit that was asked for. A column that states none is taken to be in the
    model's.
    """
    stated = [stated_length(table, column) for column in columns]
    scales = np.ones(len(columns))
    for axis, column in enumerate(columns):
        if column in table.calibration and read_unit(wanted or "") != "pixel":
            scales[axis], stated[axis] = table.calibration[column]
    if wanted is None and (capitals := [j for j in columns if table.unit(j) == "NM"]):
        if stated_length(table, capitals[0]):
            table.notes.append(f"Took NM in {table.listing(capitals)} for nanometres.")
        else:
            table.warn(
                f"NM in {table.listing(capitals)} may be nanometres or nautical miles; "
                "say which with --length-unit nm or nmi."
            )
    known = list(filter(None, stated))
    if wanted is None and "pixel" in known and len(set(known)) > 1:
        raise table.error(
            f"the coordinates {table.listing(columns)} mix pixels with lengths; convert them, "
            "choose others with --coords, or give their one unit with --length-unit"
        )
    unit = wanted or next(iter(known), None)
    metres = _metres(unit) if unit and known else None
    for axis, (column, own) in enumerate(zip(columns, stated, strict=True)):
        name = table.listing([column])
        if own in METRES and metres and not np.isclose(METRES[own] / metres, 1):
            scales[axis] *= METRES[own] / metres
            written = stated_length(table, column)
            table.warn(f"Converted {name} from {own} to {unit}; results are written in {written}.")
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

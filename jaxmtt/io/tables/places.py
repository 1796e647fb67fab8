"""Coordinates: reading them, projecting degrees to a plane, and finding far outliers."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from jaxmtt.io import units
from jaxmtt.io.source import project
from jaxmtt.io.tables.absences import blank_placeholders, skip_placeholders
from jaxmtt.io.tables.boxes import centred, check_sizes
from jaxmtt.io.tables.degrees import read_degrees
from jaxmtt.io.tables.lengths import common_unit, map_scales, stated_length
from jaxmtt.io.tables.names import role_of
from jaxmtt.io.tables.numbers import read_numbers, rounding_step
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.table import Table, count, is_blank

_WGS84 = "EPSG:4326"
_METRES_PER_DEGREE = 111_195.0
_FAITHFUL_METRES = 1.5e6  # The projection stretches lengths by 1% at this distance from its centre.
_OUTLIER_FACTOR = 5.0
_INFINITE = re.compile(r"\s*[-+]?(inf|infinity|∞|1\.#inf0*)\s*", re.IGNORECASE)
_LARGEST = 1e15  # Squares of larger numbers overflow float32.


def reference_system(
    table: Table, columns: list[int], options: TableOptions
) -> tuple[str | None, bool]:
    """The coordinates' reference system if they have one, and whether they are degrees."""
    is_named = [role_of(table.names[j])[0] for j in columns[:2]] == ["lon", "lat"]
    own = table.crs if columns[:2] == table.coords else None
    if options.crs and table.is_boxes:
        raise table.error("boxes cannot be projected; leave out --crs, or give --coords")
    crs = options.crs or own or (_WGS84 if is_named else None)
    if crs is None:
        return None, False
    import pyproj

    crs = f"EPSG:{crs}" if crs.isdecimal() else crs
    try:
        system = pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        raise table.error(f"--crs {crs!r} is not known; give a code such as EPSG:32633") from None
    if len(columns) < 2 or not (system.is_geographic or system.is_projected):
        raise table.error("--crs needs a map's reference system and two coordinates, east first")
    return crs, system.is_geographic


def read_coordinates(
    table: Table,
    columns: list[int],
    decimal: str,
    crs: str | None,
    is_geographic: bool,
    options: TableOptions,
) -> np.ndarray:
    """`[N, D]` in the input's units. Rows without usable coordinates are accounted for."""
    axes = read_degrees(table, columns[:2], decimal) if is_geographic else []
    # Each axis is contiguous, which makes every later pass over one of them quick.
    values = np.array(axes + [read_numbers(table, j, decimal) for j in columns[len(axes) :]]).T
    skip_placeholders(table, values, crs, is_geographic, options)
    blank: Any = np.array(
        [_is_missing(table, j, x) for j, x in zip(columns, values.T, strict=True)]
    ).T
    blank |= blank_placeholders(table, values, options)
    table.leave_out(blank.all(axis=1), "missing", "no coordinates")
    for i, column in enumerate(columns):
        hint = " with the decimal mark ','" if decimal == "," else ""
        table.reject(np.isnan(values[:, i]) & ~blank[:, i], column, f"is not a number{hint}")
        table.reject(np.abs(values[:, i]) > _LARGEST, column, "is too large to be a coordinate")
    if is_geographic:
        table.leave_out(blank[:, :2].any(axis=1), "missing", "no longitude or no latitude")
        hint = "(are the columns swapped, or projected and in need of --crs?)"
        table.reject(np.abs(values[:, 0] - 90) > 270, columns[0], f"is not a longitude {hint}")
        table.reject(np.abs(values[:, 1]) > 90, columns[1], f"is not a latitude {hint}")
    if not options.partial:
        table.leave_out(
            blank.any(axis=1), "missing", "a coordinate is missing; --partial keeps such rows"
        )
    if table.is_boxes:
        check_sizes(table, values, columns, options)
    return values


def _is_missing(table: Table, column: int, numbers: np.ndarray) -> np.ndarray:
    """The cells that are blank, or infinite as where a tracker has lost its target."""
    rows = np.isnan(numbers)
    if rows.any():
        cells = table.cells[column].text(rows)
        rows[rows] = is_blank(cells) | [_INFINITE.fullmatch(cell) is not None for cell in cells]
    return rows


def to_model(
    table: Table,
    values: np.ndarray,
    columns: list[int],
    crs: str | None,
    is_geographic: bool,
    unit: str | None,
) -> tuple[np.ndarray, dict[str, Any]]:
    """Coordinates in model units, and the fields of `Source` that lead back."""
    used = slice(None) if table.used.all() else table.used
    steps = [rounding_step(axis[used]) for axis in values.T[: 2 if crs else None]]
    step, scales = min(steps), np.ones(len(columns))
    if crs is None:
        unit, scales = common_unit(table, columns, unit)
        step = float(min(steps * scales))
    else:
        unit, scales[2:] = common_unit(table, columns[2:], unit or "km")
        if not is_geographic:
            scales[:2] = map_scales(table, columns[:2], _unit_metres(crs))
            step = float(min(steps * scales[:2]))
    names = tuple(table.names[j] for j in columns)
    fields: dict[str, Any] = {"coord_names": names, "length_unit": unit, "resolution": step}
    if (scales != 1).any():
        values, fields["scales"] = values * scales, tuple(scales.tolist())
    if table.is_boxes:
        fields.update(coord_names=("x", "y", "width", "height"), is_boxes=True)
        return centred(table, values), fields
    if crs is None:
        return values, fields
    import pyproj

    metres = units.size(str(unit), "length")
    transformer = pyproj.Transformer.from_crs(crs, _WGS84, always_xy=True)
    degrees = np.column_stack(
        transformer.transform(*(values[:, :2].T if len(values) > 1 else values[:, :2].T.tolist()))
    )
    table.reject(~np.isfinite(degrees).all(axis=1), columns[0], f"is not a place in {crs}")
    if not table.used.any():
        return values, fields
    lon, lat = _centre(degrees[table.used])
    projection = f"+proj=aeqd +lon_0={lon:.4f} +lat_0={lat:.4f} +datum=WGS84 +units=m"
    projected = project(values, crs, projection, unit)
    table.notes.append(
        f"Projected to {unit} east and north of longitude {lon:.4f}, latitude {lat:.4f}."
    )
    if np.quantile(np.hypot(*projected[table.used, :2].T), 0.9) * metres > _FAITHFUL_METRES:
        table.warn("Rows lie over 1,500 km from the centre, where lengths are off by 1% or more.")
    if unstated := [j for j in columns[2:] if stated_length(table, j) is None]:
        table.warn(
            f"Took {table.listing(unstated)} to be in {unit} already; "
            "a header such as 'altitude (m)' states another unit."
        )
    step *= _METRES_PER_DEGREE if is_geographic else _unit_metres(crs)
    fields.update(length_unit=unit, resolution=step / metres, crs=crs, projection=projection)
    return projected, fields | {"is_geographic": is_geographic}


def flag_outliers(
    table: Table, values: np.ndarray, group: np.ndarray, what: str, choice: str
) -> None:
    """Rows five times as far from their group's median as nine in ten of its rows are."""
    far = np.zeros(len(values), bool)
    known = table.used & ~np.isnan(values).any(axis=1)
    groups: list[Any] = [slice(None) if known.all() else known]
    if group.any():
        rows = np.flatnonzero(known)
        rows = rows[np.argsort(group[rows], kind="stable")]
        groups = np.split(rows, np.flatnonzero(np.diff(group[rows])) + 1)
    for members in groups:
        axes = [axis[members] for axis in values.T]
        if len(axes[0]) >= 10 and not _is_compact(axes):
            distance = np.sqrt(sum((axis - np.median(axis)) ** 2 for axis in axes))
            usual = np.quantile(distance, 0.9, method="lower")
            far[members] = (distance > _OUTLIER_FACTOR * usual) & (usual > 0)
    if choice == "drop":
        table.leave_out(far, "outlier", f"far from the others in {what}")
    elif far.any():
        table.warn(
            f"Kept {count(far.sum(), 'row')} far from the others in {what} ({table.at(far)}); "
            "check for a slip, or use --outliers drop."
        )


def _is_compact(axes: list[np.ndarray]) -> bool:
    """A proof that no row is an outlier, which spares most large tables their medians.

    If an eighth of the rows lie at each end of an axis, `gap` apart, then one of the two sets is at
    least `gap / 2` from any centre. No row is further from the median than the box's diagonal.
    """
    ranges = [(axis.min(), axis.max()) for axis in axes]
    gap = 2.01 * np.linalg.norm(np.diff(ranges)) / _OUTLIER_FACTOR
    for axis, (low, high) in zip(axes, ranges, strict=True):
        middle = (low + high) / 2
        ends = axis <= middle - gap / 2, axis >= middle + gap / 2
        if 8 * min(map(np.count_nonzero, ends)) > len(axis) + 8:
            return True
    return False


def _unit_metres(crs: str) -> float:
    import pyproj

    return pyproj.CRS(crs).axis_info[0].unit_conversion_factor


def _centre(degrees: np.ndarray) -> tuple[float, float]:
    """The median of unit vectors, which minds neither outliers nor the date line."""
    lon, lat = np.radians(degrees.T)
    x, y, z = np.median([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))

"""The size of a pixel and the time between frames, as the user states them."""

from __future__ import annotations

import re

import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.io import units
from jaxmtt.io.tables.lengths import stated_length
from jaxmtt.io.tables.names import METRES, SECONDS
from jaxmtt.io.tables.numbers import to_numbers
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.table import Table


def calibrate(table: Table, roles: dict[str, list[int]], options: TableOptions) -> None:
    """Have the coordinates read in micrometres, and the frames in seconds."""
    if options.pixel_size is not None:
        size = _positive("--pixel-size", options.pixel_size, "0.16 um", (1, 0))
        columns = [j for j in roles["coords"] if stated_length(table, j) not in METRES]
        if columns[:1] != roles["coords"][:1]:
            raise table.error(
                f"{table.listing(roles['coords'][:1])} is a length already; leave out --pixel-size"
            )
        if len(columns) == 3:
            table.warn(f"Took {table.listing(columns[2:])} to be in pixels too, and not in slices.")
        table.calibration |= dict.fromkeys(columns + roles["noise"], (size, "µm"))
    if options.frame_interval is not None:
        interval, column = (
            _positive("--frame-interval", options.frame_interval, "10 ms", (0, 1)),
            roles["time"][0],
        )
        frames = to_numbers(table.cells[column], options.decimal or ".")
        if table.unit(column) in SECONDS or np.mean(frames == np.rint(frames)) < 0.5:
            raise table.error(
                f"{table.listing([column])} does not number frames; leave out --frame-interval, "
                "or name the frames' column with --time"
            )
        table.calibration[column] = interval, "s"


def _positive(flag: str, quantity: str, example: str, powers: tuple[int, int]) -> float:
    try:
        value = units.convert(quantity, *powers, "µm", "s")
    except InputError:
        value = np.nan
    if not 0 < value < np.inf or not re.search(r"[^\W\d]\s*$", quantity):
        raise InputError(
            f"{flag} needs a positive number and a unit, as {example!r}, not {quantity!r}"
        )
    return value

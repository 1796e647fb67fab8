"""What the lines above a table say about it: PALMTracer's calibration and rapidSTORM's fields."""

from __future__ import annotations

import itertools
import re

from jaxmtt.io.tables.delimited import Rows
from jaxmtt.io.tables.names import METRES, SECONDS, bare, is_frame, read_unit, split_unit
from jaxmtt.io.tables.numbers import to_number
from jaxmtt.io.tables.table import Table

_RAPIDSTORM = {"position-0-0": "x", "position-1-0": "y", "position-2-0": "z"}
_RAPIDSTORM |= {"imagenumber-0-0": "frame"}


def read_calibration(table: Table, rows: Rows) -> None:
    """From a row of names over a row of values: the size of a pixel and the time of a frame."""
    for (_, names), (_, cells) in itertools.pairwise(rows):
        for name, cell in zip(names, cells, strict=False):
            what, unit = split_unit(name.strip())
            size = to_number(cell.replace(",", "."), ".")
            if size > 0 and unit in METRES and bare(what) == "pixelsize":
                columns = [j for j in range(len(table.names)) if table.unit(j) == "pixel"]
            elif size > 0 and unit in SECONDS and bare(what) in ("frameduration", "frameinterval"):
                columns = [j for j, other in enumerate(table.names) if is_frame(other)]
            else:
                continue
            table.calibration |= dict.fromkeys(columns, (size, str(unit)))
            if columns:
                table.notes.append(f"Took {size:g} {unit} from {name.strip()!r} above the table.")


def declared_columns(cells: list[str]) -> tuple[tuple[str, ...], dict[int, str]]:
    """The names and units of the columns, where a row is rapidSTORM's comment."""
    line = " ".join(cells).lower()
    fields = re.findall(r"<field\W([^>]*)", line) if "<localizations" in line else []
    found = [dict(re.findall(r'(\w+)="*([^" ]*)', field)) for field in fields]
    names = [field.get("identifier", "") for field in found]
    units = {j: unit for j, field in enumerate(found) if (unit := read_unit(field.get("unit", "")))}
    return tuple(_RAPIDSTORM.get(name, name) for name in names), units

"""Tables with a row for each frame and columns for each individual, turned to long ones."""

from __future__ import annotations

import numpy as np

from jaxmtt.io.cells import Cells
from jaxmtt.io.tables.delimited import Rows
from jaxmtt.io.tables.layouts import LAYOUTS
from jaxmtt.io.tables.names import key, tidy
from jaxmtt.io.tables.table import NoRowsError, Table


def fill_from_wide(table: Table, rows: Rows) -> bool:
    """Fill `table` if the header's rows are the `levels` of a layout, and say whether they are.

    The columns are then the frame, the individual, and one for each part and quantity.
    """
    starts = [key(cells[0]) for _, cells in rows[:20]]
    layout = next((x for x in LAYOUTS if x.levels and set(x.levels[1:]) <= set(starts)), None)
    if layout is None:
        return False
    body = rows[max(map(starts.index, layout.levels[1:])) + 1 :]
    if not body:
        raise NoRowsError(f"{table.name}: there is a header but no rows of data")
    width = max(len(cells) for _, cells in rows)
    table.check_size(len(body), len(body) * width)

    def padded(cells: list[str]) -> list[str]:
        return cells + [""] * (width - len(cells))

    owners, parts, quantities = (
        list(map(tidy, padded(rows[starts.index(level)][1] if level in starts else [])))
        for level in layout.levels
    )
    where = {(owners[j], f"{parts[j]}.{quantities[j]}"): j for j in range(1, width) if parts[j]}
    if not where:
        return False
    if len(where) < sum(map(bool, parts[1:])):
        raise table.error(
            f"its header repeats a body part, and no row {layout.levels[0]!r} tells whose each is"
        )
    individuals, names = (list(dict.fromkeys(level)) for level in zip(*where, strict=True))
    table.check_size(len(body) * len(individuals), len(body) * len(individuals) * len(names))
    wide = np.array([[*padded(cells), ""] for _, cells in body], object)
    long = wide[:, [[0, -1, *(where.get((who, n), -1) for n in names)] for who in individuals]]
    long[:, :, 1] = individuals
    header = (layout.time[0], layout.identity, *names)
    lines = np.repeat([line for line, _ in body], len(individuals)).tolist()
    table.fill(header, Cells.from_text(long.reshape(len(lines), -1)), lines)
    table.layout = layout
    if len(individuals) > 1:
        table.notes.append(f"Made a row for each of the {len(individuals)} individuals in a line.")
    return True

"""DeepLabCut's and u-track's tables, with several detections in a line, turned to long ones."""

from __future__ import annotations

import itertools

import numpy as np

from jaxmtt.io.cells import Cells, Column, NumberColumn
from jaxmtt.io.tables.delimited import Rows
from jaxmtt.io.tables.layouts import LAYOUTS, UTRACK
from jaxmtt.io.tables.names import key, tidy
from jaxmtt.io.tables.numbers import to_numbers
from jaxmtt.io.tables.table import NoRowsError, Table, is_blank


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


def fill_from_utrack(table: Table, rows: Rows) -> bool:
    """Fill `table` if it has a row for each track and eight numbers for each frame; say if so."""
    size, longest = len(UTRACK.columns), max(len(cells) for _, cells in rows[:200])
    width = longest - longest % size
    if width < 2 * size or any(any(cells[width:]) for _, cells in rows):
        return False
    rows = list(itertools.dropwhile(lambda row: not any(row[1][2:]), rows)) or rows  # A title.

    def parsed(part: Rows) -> tuple[np.ndarray, np.ndarray]:
        table.check_size(0, len(part) * width)
        text = np.array([(row + [""] * width)[:width] for _, row in part], object).ravel()
        numbers = to_numbers(Column(text), "," if "," in "".join(text[:10_000]) else ".")
        return text.reshape(-1, size), numbers.reshape(-1, size)

    def seen(numbers: np.ndarray) -> np.ndarray:
        return np.nan_to_num(numbers[:, :2]).any(axis=1)  # A sparse matrix has zeros for NaN.

    text, numbers = parsed(rows[:200])
    found = numbers[seen(numbers)]
    if not len(found) or not is_blank(text[np.isnan(numbers)]).all():
        return False
    # Each position is followed by its errors, which are small beside it.
    errors = np.nan_to_num(found[:, 4:6])
    if errors.min() < 0 or np.any(
        np.quantile(errors, 0.9, 0) > 0.1 * np.abs(np.nan_to_num(found[:, :2])).mean(0)
    ):
        return False
    text, numbers = parsed(rows)
    track, frame = np.divmod(np.flatnonzero(seen(numbers)), width // size)
    table.check_size(len(track))
    columns = [
        NumberColumn(frame + 1),
        NumberColumn(track + 1),
        *map(Column, text[seen(numbers)].T),
    ]
    lines = np.array([line for line, _ in rows])[track]
    table.fill(("frame", UTRACK.identity, *UTRACK.columns), Cells(columns, len(track)), lines)
    table.layout = UTRACK
    table.units = {table.names.index(name): "pixel" for name in ("x", "y", "x_err", "y_err")}
    table.notes.append(f"Made a row for each position of the {len(rows):,} tracks, one to a line.")
    return True

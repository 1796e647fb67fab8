"""Rows to a table: the title, the header or the lack of one, and further rows of the header."""

from __future__ import annotations

import re

import numpy as np

from jaxmtt.io.cells import Cells
from jaxmtt.io.source import default_coord_names
from jaxmtt.io.tables.delimited import Rows, looks_like_value
from jaxmtt.io.tables.layouts import LAYOUTS, Layout, recognise
from jaxmtt.io.tables.names import is_known_name, key, read_unit, tidy
from jaxmtt.io.tables.numbers import to_number
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.preambles import declared_columns, read_calibration
from jaxmtt.io.tables.table import NoRowsError, Table, name_lines
from jaxmtt.io.tables.wide import fill_from_utrack, fill_from_wide

ROWS_SEARCHED = 200
_UNIT = re.compile(r"[(\[].*[)\]]|utc|deg(rees?)?(_\w+)?|°", re.IGNORECASE)
_TOTALS = {"total", "grand total", "sum", "summe", "合計"}


def arrange(table: Table, rows: Rows, options: TableOptions) -> None:
    """Fill `table` from rows that may start with a title and a header."""
    if not rows:
        raise NoRowsError(f"{table.name}: it is empty")
    if fill_from_wide(table, rows) or (not options.columns and fill_from_utrack(table, rows)):
        return
    commented: set[int] = set()
    for i, (line, cells) in enumerate(rows[:3]):
        declared, units = declared_columns(cells)
        if declared:  # Without its words, the comment cannot be taken for a header.
            rows[i], table.units = (line, ["#"]), units
            options = options.model_copy(update={"columns": options.columns or declared})
    if table.separator == " ":  # NumPy and gnuplot start the header with a comment mark.
        commented = {line for line, cells in rows if cells[0] == "#"}
        rows = [(line, cells[line in commented :] or [""]) for line, cells in rows]
    start, has_header = _find_start(
        _without_prose(rows[:ROWS_SEARCHED], commented, options), options
    )
    header = [tidy(cell) for cell in rows[start][1]] if has_header else []
    body, skipped = [], [line for line, _ in rows[:start]]
    end = start + has_header + (_read_subheaders(table, rows[start:]) if has_header else 0)
    repeats = [cells for _, cells in rows[start:end]]
    for line, cells in rows[end:]:
        is_comment = line in commented or (cells[0].startswith("#") and not any(cells[1:]))
        if is_comment or cells in repeats:
            skipped.append(line)
        else:
            body.append((line, cells))
    if body and is_total(body[-1][1]):
        skipped.append(body.pop()[0])
    if skipped:
        where = name_lines(skipped, table.place)
        table.notes.append(f"Skipped {where} as title, comment, repeated header or total.")
    if not body:
        raise NoRowsError(f"{table.name}: there is a header but no rows of data")
    lengths = np.array([_length(cells) for _, cells in body])
    width = int(lengths.max())
    expected = _length(header) or int(np.bincount(lengths).argmax())
    if table.separator is None or width <= len(header) > expected:
        expected = max(expected, width)  # Cells cannot have slipped; some columns lack a name.
    width = max(width, expected)
    table.check_size(len(body), len(body) * width)
    padded = np.array([(row + [""] * (width - len(row)))[:width] for _, row in body], object)
    names = [name or f"column{j}" for j, name in enumerate((header + [""] * width)[:width], 1)]
    table.fill(names, Cells.from_text(padded), [line for line, _ in body])
    if width > expected:
        complaint = f"lies beyond the {expected} columns, so a cell may hold an unquoted separator"
        table.reject(lengths > expected, expected, complaint)
    if has_header:
        rename(table, options.columns)
        read_calibration(table, rows[:start])
    else:
        _name_columns(table, expected, options)


def rename(table: Table, columns: tuple[str, ...]) -> None:
    """Apply the `columns` option to a table that has names of its own."""
    own, wanted = [key(name) for name in table.names], [key(name) for name in columns]
    if set(wanted) <= set(own):
        return
    moved = any(name in own and own.index(name) != j for j, name in enumerate(wanted))
    if len(wanted) != len(own) or moved:
        table.notes.append("Used the table's own header, which does not line up with --columns.")
        return
    table.notes.append(f"Read the columns {table.listing()} as {', '.join(columns)}.")
    table.names = columns


def is_total(cells: list[str]) -> bool:
    return key(next(filter(str.strip, cells), "")) in _TOTALS


def _read_subheaders(table: Table, rows: Rows) -> int:
    """How many rows under the header `rows[0]` give other names or units, and are no data."""
    is_known = recognise(rows[0][1]) is not None
    lines = []
    for line, cells in rows[1:4]:
        filled = [tidy(cell) for cell in cells if cell.strip()]
        spare = len(filled) // 4 if is_known else 0  # For columns that someone added.
        if sum(map(looks_like_value, filled)) > min(spare, 1) or len(filled) < 2:
            break
        if sum(not (read_unit(cell) or _UNIT.fullmatch(cell)) for cell in filled) <= spare:
            table.units = {j: unit for j, cell in enumerate(cells) if (unit := read_unit(cell))}
        elif is_known and sum(map(is_known_name, filled)) >= 2:
            table.aliases.append(cells[: len(rows[0][1])])
        else:
            break
        lines.append(line)
    if lines:
        table.notes.append(f"Read {name_lines(lines, table.place)} as more of the header.")
    return len(lines)


def _length(cells: list[str]) -> int:
    length = len(cells)
    while length and not cells[length - 1].strip():
        length -= 1
    return length


def _without_prose(rows: Rows, commented: set[int], options: TableOptions) -> Rows:
    """The rows, with those comments emptied that do not have a word for each column."""
    marked = commented or {line for line, cells in rows if cells[0].startswith("#")}
    widths = [_length(cells) for line, cells in rows if line not in marked]
    if not marked or not widths:
        return rows
    # Between spaces every word is a cell, and between commas a sentence has too few.
    least = int(np.median(widths)) if options.columns or not commented else 0
    most = max(widths) if commented else np.inf
    return [
        (line, cells if line not in marked or least <= _length(cells) <= most else [])
        for line, cells in rows
    ]


def _find_start(rows: Rows, options: TableOptions) -> tuple[int, bool]:
    """The index of the header, or of the first row of data where there is none."""
    given = {key(name) for name in (*options.time, *options.coords, *options.columns)}
    filled = [[cell for cell in cells if cell.strip()] for _, cells in rows]
    values = [sum(map(looks_like_value, cells)) for cells in filled]
    usual = max(2, float(np.median(values)) * 0.6)
    first = next((i for i, number in enumerate(values) if number >= usual), len(rows))
    for i, cells in enumerate(filled[: first + 2]):  # A row of settings may come before it.
        if (i < first or not values[i]) and recognise(cells):
            return i, True
    known = [
        sum(not looks_like_value(c) and (key(c) in given or is_known_name(c)) for c in cells)
        for cells in filled[: first + 1]
    ]
    best = max(reversed(range(len(known))), key=known.__getitem__)
    if known[best] >= 2 and (best < first or known[best] > values[best]):
        return best, True
    if first == len(rows):
        return 0, True
    for i in reversed(range(first)):
        if not values[i] and len(filled[i]) >= max(2, 0.6 * len(filled[first])):
            return i, True
    while first and values[first - 1] and len(rows[first - 1][1]) == len(rows[first][1]):
        first -= 1  # A first row with a bad cell is still data, and no title.
    return first, False


def _name_columns(table: Table, width: int, options: TableOptions) -> None:
    sample = table.cells.text(slice(ROWS_SEARCHED))
    names: tuple[str, ...] = options.columns
    if names and len(names) != width:
        raise table.error(f"--columns has {len(names)} names, but there are {width} columns")
    fitting = (layout for layout in LAYOUTS if _fits(layout, sample, width))
    layout = None if names else next(fitting, None)
    places = options.coords or options.box or options.pairs
    if layout is not None and not (layout.is_boxes and (options.coords or options.pairs)):
        names, table.layout = layout.columns[:width], layout
        table.coords = [names.index(name) for name in layout.coords]
        if layout.is_boxes and options.box:  # The other columns need not be MOTChallenge's.
            names, table.layout = names[:2], None
        elif layout.is_boxes and _has_class_first(sample):
            raise table.error(
                "column 3 looks like a class or a score, and not like a MOTChallenge box's edge; "
                "if the box follows it, give --box 4,5,6,7 --box-format size or corners, "
                "and otherwise --box 3,4,5,6 --box-format size"
            )
    elif not names and not (options.time and places):
        # With dates, the numbers could as well be degrees as lengths, and in either order.
        is_dated = any(re.search(r"\d[-/:]\d|\.\d+\.", cell) for cell in sample[:, 0])
        if not 2 <= width <= 3 or is_dated or options.time or places:
            raise table.error(
                f"there is no header; name its {width} columns in order with --columns, "
                "such as --columns time,lon,lat or --columns time,x,y"
            )
        names, table.coords = ("time", *default_coord_names(width - 1)), list(range(1, width))
        table.notes.append(f"There is no header: took {', '.join(names)}; --columns names them.")
    table.header = table.names = (*names, *table.names[len(names) :])


def _has_class_first(sample: np.ndarray) -> bool:
    """Whether the third column holds a class or a score, and the seventh a length."""
    kind, left, last = np.array([[_number(cell) for cell in sample[:, j]] for j in (2, 3, 6)])
    is_class = np.all((kind % 1 == 0) & (kind >= -1) & (kind < 100))
    is_few = len(set(kind)) < len(set(left)) and 2 * len(set(kind)) <= len(kind)
    is_score = np.all((kind > 0) & (kind < 1))
    return bool(((is_class and is_few) or is_score) and np.all(last > 1))


def _number(cell: str) -> float:
    return to_number(cell.replace(",", "."), ".")


def _fits(layout: Layout, sample: np.ndarray, width: int) -> bool:
    """Whether rows without a header are a frame and an identity, then the layout's numbers."""

    def fits(row: np.ndarray) -> bool:
        cells = dict(zip(layout.columns, row, strict=False))
        frame, identity, *place = (
            _number(cells[name]) for name in (*layout.time, layout.identity, *layout.coords)
        )
        return (
            frame.is_integer()
            and identity.is_integer()
            and 0 <= frame < 1e7
            and not any(looks_like_value(cells[name]) for name in layout.words)
            and not np.isnan(place).any()
        )

    if width not in layout.widths or sum(map(fits, sample)) < 0.9 * len(sample):
        return False
    # Some boxes may be empty or padding, but no size is below -1.
    sizes = np.array([min(map(_number, row[4:6])) for row in sample])
    return not layout.is_boxes or bool(np.mean(sizes > 0) >= 0.5 and np.mean(sizes < -1) <= 0.1)

"""Boxes by their corners, by a corner and their size, or by their centre and their size."""

from __future__ import annotations

import itertools
import re

import numpy as np

from jaxmtt.io.cells import Column
from jaxmtt.io.tables.columns import named_coords
from jaxmtt.io.tables.layouts import locate
from jaxmtt.io.tables.names import bare, split_unit
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.table import Table
from jaxmtt.io.tables.values import is_whole, numbers_of, varies

# Each is a pair of names without punctuation, and without a word for "box" before it.
_FIRST = "left,top xmin,ymin minx,miny xtl,ytl tlx,tly topleftx,toplefty xleft,ytop x0,y0 x1,y1"
_LAST = "right,bottom xmax,ymax maxx,maxy xbr,ybr brx,bry bottomrightx,bottomrighty xright,ybottom"
_CENTER = "cx,cy xc,yc xcenter,ycenter centerx,centery xcentre,ycentre centrex,centrey"
_SIZE = "width,height w,h"
_FORMATS = (
    ("corners", _FIRST, _LAST),
    ("size", f"{_FIRST} boxx,boxy", _SIZE),
    ("center", _CENTER, _SIZE),
    ("corners", "x1,y1", "x2,y2"),
    ("corners", "x0,y0", "x1,y1"),
)
_BOX = re.compile(r"^(?:boundingbox|bbox|box|bb|rect)(?=(x$|y$)?)")
_LIST = re.compile(r"\s*[\[(]\s*" + r"[,;\s]+".join([r"'?([-+.\w]+)'?"] * 4) + r"\s*[\])]\s*")
_FLAG = "--box-format corners, size or center"


def find_box(table: Table, options: TableOptions) -> None:
    """Set `table.box` and `table.coords` where the rows are boxes."""
    if options.coords or options.pairs:
        if options.box or options.box_format:
            raise table.error("--box and --box-format cannot be combined with --coords or --pairs")
        return
    kind = None
    if options.box:
        if len(columns := [table.find(name, "--box") for name in options.box]) == 1:
            columns = _split_lists(table, columns[0]) or columns
        if len(set(columns)) != 4:
            raise table.error("--box takes four different columns, or one that holds lists of four")
        kind, named = _by_names(table, columns)
        if named != columns:
            kind = None
    elif table.layout and table.layout.is_boxes:
        kind, columns = "size", [locate(table.names, name)[0] for name in table.layout.coords]
    elif not options.crs:
        kind, columns = _by_names(table, list(range(len(table.names))))
        points = named_coords(table, options, set(columns))
        if points and (_are_places(table, points[:2]) or not varies(table, *columns)):
            columns = []
        elif not columns and (lists := locate(table.names, "bbox|box")):
            columns = _split_lists(table, lists[0])
            kind = "size" if locate(table.names, "image_id") else None  # As COCO has it.
    else:
        columns = []
    if not columns:
        if options.box_format:
            raise table.error(f"name the box's columns with --box A,B,C,D, from {table.listing()}")
        return
    table.box, table.coords = options.box_format or kind, columns
    if table.box is None:
        raise table.error(f"say what {table.listing(columns)} measure with {_FLAG}")
    how = {"corners": "two corners", "size": "a corner and a size", "center": "a centre and a size"}
    table.notes.append(
        f"Read {table.listing(columns)} as {how[table.box]}, which give each box's centre, "
        "width and height; --box and --box-format change that."
    )


def has_ordered_corners(table: Table, columns: list[int]) -> bool:
    """Whether the second of two points is nearly always beyond the first, on both axes."""
    x1, y1, x2, y2 = (numbers_of(table, j) for j in columns)
    return bool(np.mean((x2 < x1) | (y2 < y1)) <= 0.02)


def check_sizes(
    table: Table, values: np.ndarray, columns: list[int], options: TableOptions
) -> None:
    """Reject boxes without an area, and doubt sizes that look like a second corner."""
    first, last = values[:, :2], values[:, 2:]
    if not table.is_scored:  # Such a box overlaps nothing, and so counts against its tracker.
        for size, column in zip(centred(table, values).T[2:], columns[2:], strict=True):
            what = "beyond the first corner" if table.box == "corners" else "the size of a box"
            table.reject(size <= 0, column, f"is not {what}")
    if table.box != "size" or options.box_format or not table.used.any():
        return
    first, last = first[table.used], last[table.used]
    if np.mean(last > first) > 0.99 and np.any(np.std(last - first, 0) < 0.7 * np.std(last, 0)):
        table.warn(
            f"The sizes {table.listing(columns[2:])} grow with the position, as a second corner "
            "would; if they are one, use --box-format corners."
        )


def centred(table: Table, values: np.ndarray) -> np.ndarray:
    """`[N, 4]` centres, widths and heights."""
    first, size = values[:, :2], values[:, 2:]
    size = size - first if table.box == "corners" else size
    return np.column_stack([first if table.box == "center" else first + size / 2, size])


def _are_places(table: Table, columns: list[int]) -> bool:
    """A detector of boxes fills the columns for a position with zeros or negative whole numbers."""
    is_filler = all(is_whole(table, j) and not np.any(numbers_of(table, j) > 0) for j in columns)
    return varies(table, *columns) and not is_filler


def _by_names(table: Table, columns: list[int]) -> tuple[str | None, list[int]]:
    """The format and the columns of the first box that these columns' names spell."""
    where: dict[str, int] = {}
    for j in columns:
        for spelling in map(bare, (table.names[j], split_unit(table.names[j])[0])):
            where.setdefault(_BOX.sub(lambda match: "box" * bool(match[1]), spelling), j)
    for kind, firsts, lasts in _FORMATS:
        for pairs in itertools.product(firsts.split(), lasts.split()):
            names = ",".join(pairs).split(",")
            if all(name in where for name in names):
                found = [where[name] for name in names]
                # Numbered corners may as well be two points.
                if (
                    not names[3][-1].isdigit()
                    or len(columns) == 4
                    or _is_one_box(table, found, where)
                ):
                    return kind, found
    return None, []


def _is_one_box(table: Table, columns: list[int], where: dict[str, int]) -> bool:
    points = sum(re.fullmatch(r"[xz]\d+", name) is not None for name in where)
    return points == 2 and has_ordered_corners(table, columns)


def _split_lists(table: Table, column: int) -> list[int]:
    """Add four columns for one whose cells are like `[1, 2, 3, 4]`, if they are."""
    if not any(map(_LIST.fullmatch, table.sample(column))):
        return []
    cells = table.cells[column].text()
    parts = [m.groups() if (m := _LIST.fullmatch(cell)) else (cell,) * 4 for cell in cells]
    return [
        table.add(f"{table.names[column]}_{i}", Column(part))
        for i, part in enumerate(np.array(parts, object).T, 1)
    ]

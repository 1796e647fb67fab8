"""Tables with a row for each frame and a pair of columns for each target, turned to long ones."""

from __future__ import annotations

import re

import numpy as np

from jaxmtt.io.cells import Cells
from jaxmtt.io.tables.boxes import has_ordered_corners
from jaxmtt.io.tables.layouts import locate
from jaxmtt.io.tables.names import role_of, split_unit, words_of
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.table import Table
from jaxmtt.io.tables.time_columns import time_columns
from jaxmtt.io.tables.values import codes_of, varies

_NUMBERED = re.compile(r"(\D*)(\d+)(\D*)")
# Numbered points of one thing, which are not several targets.
_PARTS = re.compile(r"kpt?|keypoint|joint|landmark|lm|corner|vertex|part|node|b?box|bb")
_OF_BOXES = "confidence|conf|score|class|class_id|cls|label|name|id|track_id|width|w|class_score"


def unfold_pairs(table: Table, options: TableOptions) -> None:
    """Make a row for each target, where `--pairs` or numbered columns such as `x1`, `y1` say so."""
    if options.pairs:
        if options.coords:
            raise table.error("give --pairs or --coords, not both")
        columns = [table.find(name, "--pairs") for name in options.pairs]
        if len(columns) % 2 or len(set(columns)) < len(columns):
            raise table.error("--pairs takes two different columns for each target, x first")
        on_map = role_of(table.names[columns[0]].strip("0123456789"))[0]
        axes = {"lon": ("lon", "lat"), "lat": ("lat", "lon")}.get(str(on_map), ("x", "y"))
        fields = {axis: columns[i::2] for i, axis in enumerate(axes)}
        _unfold(table, fields, [str(i + 1) for i in range(len(columns) // 2)])
        return
    if table.layout or table.coords or options.coords or options.box or options.box_format:
        return
    fields, numbers = _numbered_fields(table)
    others = set(range(len(table.names))).difference(*fields.values())
    if not fields or any(
        role_of(table.names[j])[0] in ("x", "lon") and varies(table, j) for j in others
    ):
        return
    time = codes_of(table, time_columns(table, options))
    if options.group and options.group != "year":
        time = codes_of(
            table, [*time_columns(table, options), table.find(options.group, "--group")]
        )
    if time.max() + 1 < len(time):
        return
    corners = [fields[axis][i] for i in range(2) for axis in "xy"]
    if len(numbers) == 2 and "z" not in fields and has_ordered_corners(table, corners):
        names = ",".join(table.names[j] for j in corners)
        if locate(table.names, _OF_BOXES):
            return
        if all(len(re.sub(r"[\W\d_]", "", split_unit(table.names[j])[0])) == 1 for j in corners):
            raise table.error(
                f"{table.listing(corners)} could be one box or two targets; "
                f"say which with --box {names} or --pairs {names}"
            )
    _unfold(table, fields, numbers)


def _numbered_fields(table: Table) -> tuple[dict[str, list[int]], list[str]]:
    """The columns of each quantity that every numbered target has, and the targets' numbers."""
    found: dict[tuple[str, ...], dict[str, int]] = {}
    for j, name in enumerate(table.names):
        if match := _NUMBERED.fullmatch(split_unit(name)[0]):
            words = [word for part in (match[1], match[3]) if part for word in words_of(part)]
            found.setdefault(tuple(filter(str.isalnum, words)), {})[match[2]] = j
    east = [words for words in found if "x" in words]
    if len(east) != 1 or len(numbers := list(found[east[0]])) < 2:
        return {}, []
    shared = set(east[0]) - {"x"}
    fields = {
        "_".join(word for word in words if word not in shared): [columns[n] for n in numbers]
        for words, columns in found.items()
        if set(columns) == set(numbers) and set(words) - shared
    }
    return (
        (fields, numbers) if "y" in fields and not any(map(_PARTS.fullmatch, shared)) else ({}, [])
    )


def _unfold(table: Table, fields: dict[str, list[int]], targets: list[str]) -> None:
    unfolded = {j for columns in fields.values() for j in columns}
    kept = [j for j in range(len(table.names)) if j not in unfolded]
    table.check_size(size := len(table.cells) * len(targets), size * (len(kept) + len(fields)))
    wide = table.cells.text()
    columns = [np.repeat(wide[:, j], len(targets)) for j in kept]
    columns += [np.tile(np.array(targets, object), len(wide))]
    columns += [wide[:, js].ravel() for js in fields.values()]
    sources = [*kept, None, *(js[0] for js in fields.values())]
    units = {i: unit for i, j in enumerate(sources) if j is not None and (unit := table.unit(j))}
    names = [*(table.names[j] for j in kept), "individual", *fields]
    is_used = np.repeat(table.used, len(targets))
    table.fill(
        names, Cells.from_text(np.column_stack(columns)), np.repeat(table.lines, len(targets))
    )
    table.mark(~is_used, "bad")
    axes = [axis for axis in ("lon", "lat", "x", "y", "z") if axis in fields]
    table.coords = [len(kept) + 1 + list(fields).index(axis) for axis in axes]
    table.units, table.aliases, table.layout = units, [], None
    table.notes.append(f"Made a row for each of the {len(targets)} individuals in a line.")

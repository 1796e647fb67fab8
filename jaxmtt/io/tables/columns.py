"""Which columns hold the coordinates and the confidence."""

from __future__ import annotations

import re

import numpy as np

from jaxmtt.io.tables.layouts import locate
from jaxmtt.io.tables.names import bare, is_derived, key, role_of, split_unit, words_of
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.table import Table
from jaxmtt.io.tables.values import (
    ENOUGH_ROWS,
    holds_values,
    is_index,
    is_no_place,
    is_unnamed,
    numbers_of,
    varies,
)

# Best first.
_CONFIDENCE = "confidence|conf|detection_confidence|det_conf|confidence_score|detection_score"
_CONFIDENCE += "|det_score|score|scores|likelihood|probability|prob|objectness|class_score"
_POSITION = r"pos(?:ition)?|coord(?:inate)?s?|loc(?:ation)?|cent(?:er|re|roid)|axis"
_PLACE = re.compile(rf"z|{_POSITION}|depth|height")
# Other names for axes, which come in sets. Each pattern's groups are what a set shares.
_AXES = (
    re.compile(rf"(c|p|{_POSITION})[xyz]|[xyz](c|{_POSITION})"),
    re.compile(rf"((?:weighted)?(?:dim|{_POSITION})(?:weighted)?)\d"),
    re.compile(rf"({_POSITION})?(?:row|col|column|plane)({_POSITION}|px|idx|index)?"),
    re.compile(rf"({_POSITION})?[rc]"),
    re.compile(rf"({_POSITION})?[ij]"),
    re.compile(rf"({_POSITION})?[uv]"),
)
_TRAIT = re.compile(r"area|class|category|type|channel|parent|label|id|nr|number")
_ONE = "a coordinate", "--coords A,B"


def coord_columns(table: Table, options: TableOptions, roles: dict[str, list[int]]) -> list[int]:
    """Columns in the order of the model's axes. `roles` are the columns already taken."""
    if options.coords:
        chosen = [table.find(name, "--coords") for name in options.coords]
        if len(set(chosen)) < len(chosen):
            raise table.error("--coords names a column twice")
        if [role_of(table.names[j])[0] for j in chosen[:2]] == ["lat", "lon"]:
            chosen[:2] = chosen[1::-1]
        return chosen
    named = named_coords(table, options, set())
    if named and (table.coords is not None or table.layout or varies(table, *named[:2])):
        return named
    taken = {j for columns in roles.values() for j in columns}
    free = [j for j in range(len(table.names)) if j not in taken and j not in named]
    if not options.columns and (axes := _set_of_axes(table, free)):
        return axes
    rest = [j for j in free if role_of(table.names[j])[0] in (None, "x", "y", "z")]
    rest = [j for j in rest if holds_values(table, j)]
    rest = [j for j in rest if j not in locate(table.names, _CONFIDENCE)] or rest
    if not named and (
        listed := [j for j in rest if key(table.names[j]) in map(key, options.columns)]
    ):
        return listed
    rest = [j for j in rest if not is_derived(table.names[j])]
    rest = [j for j in rest if j > 0 or not (is_unnamed(table, j) and is_index(table, j))]
    likely = [j for j in rest if not is_no_place(table, j, roles["time"])]
    likely = [
        j for j in likely if not any(map(_TRAIT.fullmatch, words_of(table.names[j])))
    ] or likely
    if named and (not likely or len(table.cells) < ENOUGH_ROWS):
        return named
    if named:
        raise _unsure(table, f"{table.listing(named)} never vary")
    _refuse_half(table, [j for j in free if j in likely or j not in rest or not likely])
    if not 1 <= len(likely or rest) <= 2:
        raise _unsure(table, "cannot tell which columns hold the coordinates")
    if likely and (passed := [j for j in rest if j not in likely]):
        table.notes.append(f"Did not take {table.listing(passed)} for a coordinate.")
    return likely or rest


def named_coords(table: Table, options: TableOptions, without: set[int]) -> list[int]:
    """The format's coordinates, or else those called longitude and latitude or x and y, if any."""
    if table.coords is not None:
        return table.coords
    if table.layout and not options.crs and not table.layout.is_boxes:
        named = _of_layout(table, table.layout.coords)
        if all(named[:2]):
            named[2:] = [js for js in named[2:] if js and len(table.sample(js[0]))]
            return [only(table, columns, *_ONE) for columns in named]
    pairs, constant = [("lon", "lat"), ("x", "y")], []
    for roles in pairs[::-1] if options.crs else pairs:
        found = [[j for j in with_role(table, role) if j not in without] for role in roles]
        found = [_without_decoys(table, *found), _without_decoys(table, *found[::-1])]
        if all(found):
            chosen = [only(table, js, *_ONE) for js in found]
            chosen += _third_axis(table, chosen[0]) if roles[0] == "x" else []
            if varies(table, *chosen[:2]):
                return chosen
            constant.append(chosen)
    return next(iter(constant), [])


def confidence_column(
    table: Table, options: TableOptions, roles: dict[str, list[int]]
) -> list[int]:
    """The column of the detector's confidence, or none. `roles` are the columns already taken."""
    if options.confidence is not None:
        is_off = options.confidence.lower() == "none" and "none" not in map(key, table.names)
        return [] if is_off else [table.find(options.confidence, "--confidence")]
    part = table.names[roles["coords"][0]].rpartition(".")[0]
    own = table.layout.confidence.replace("*", part) if table.layout else ""
    taken = {j for columns in roles.values() for j in columns}
    found = (j for name in f"{own}|{_CONFIDENCE}".split("|") for j in locate(table.names, name))
    return [j for j in found if j not in taken and holds_values(table, j)][:1]


def candidates(table: Table, role: str) -> list[int]:
    """The columns whose whole name says `role`, or else those with a word that does."""
    return best_named(table, with_role(table, role))


def only(table: Table, columns: list[int], what: str, flag: str) -> int:
    """The one column of these, or an error that asks for it."""
    if len(columns := table.without_copies(columns)) != 1:
        hint = " (or with --pairs, if each pair is a target)" * (flag == _ONE[1])
        raise table.error(
            f"cannot tell which column holds {what}; name it with {flag}{hint}, "
            f"from {table.listing(columns or None)}"
        )
    return columns[0]


def _unsure(table: Table, cause: str) -> Exception:
    return table.error(
        f"{cause}; name the coordinates with --coords A,B (or with --box or --pairs), "
        f"from {table.listing()}"
    )


def with_role(table: Table, role: str) -> list[int]:
    """The columns whose whole name says `role`, and those of digits with a word that does."""
    roles = enumerate(map(role_of, table.names))
    found = ((j, is_whole) for j, (other, is_whole) in roles if other == role)
    return [j for j, is_whole in found if is_whole or re.search(r"\d", "".join(table.sample(j)))]


def best_named(table: Table, columns: list[int]) -> list[int]:
    """Those of the columns whose whole name says their role, or else all."""
    return [j for j in columns if role_of(table.names[j])[1]] or columns


def _without_decoys(table: Table, own: list[int], others: list[int]) -> list[int]:
    """The best candidates for an axis. A constant or an index is one only beside a live twin."""

    def is_live(j: int) -> bool:
        return varies(table, j) and not is_index(table, j)

    def with_twins(j: int) -> list[int]:
        name = table.names[j].translate(str.maketrans("xyXY", "yxYX"))
        return [j, *(i for i in others if table.names[i] == name)]

    # R calls the column of a table's row numbers X.
    rows = [j for j in own if table.names[j] == "X" and not varies(table, *with_twins(j)[1:])]
    own = [j for j in own if j not in rows or not is_index(table, j)]
    live = [j for j in own if len(own) == 1 or any(map(is_live, with_twins(j)))]
    return best_named(table, live or own)


def _set_of_axes(table: Table, free: list[int]) -> list[int]:
    """Columns such as `cx` and `cy`, `centroid-0` and `centroid-1`, or `row` and `col`."""
    for pattern in _AXES:
        sets: dict[tuple[str, ...], list[int]] = {}
        for j in free:
            if (match := pattern.fullmatch(_stem(table, j))) and holds_values(table, j):
                sets.setdefault(match.groups(), []).append(j)
        found = [js for js in sets.values() if len(js) > 1 and varies(table, *js)]
        found = [js for js in found if not any(is_index(table, j) for j in js[:1] if len(js) == 2)]
        found = [js for js in found if "weighted" not in _stem(table, js[0])] or found
        if len(found) > 1:
            raise _unsure(table, "several sets of columns could hold the coordinates")
        if found:
            is_ordered = pattern in _AXES[:2]
            return sorted(found[0], key=lambda j: _stem(table, j) * is_ordered)
    return []


def _refuse_half(table: Table, columns: list[int]) -> None:
    """One axis of a pair would give a confident answer in too few dimensions."""
    partners = {"lon": "lat", "lat": "lon", "x": "y", "y": "x"}
    for j in columns:
        if (role := role_of(table.names[j])[0]) in partners:
            raise _unsure(table, f"there is a column for {role} but none for {partners[role]}")
        is_axis = any(pattern.fullmatch(_stem(table, j)) for pattern in _AXES[:3])
        if is_axis and holds_values(table, j) and not is_index(table, j):
            raise _unsure(table, f"{table.listing([j])} is one axis of several")


def _stem(table: Table, column: int) -> str:
    return bare(split_unit(table.names[column])[0])


def _of_layout(table: Table, names: tuple[str, ...]) -> list[list[int]]:
    part = _fullest_part(table) if "*" in names[0] else ""
    return [locate(table.names, name.replace("*", part)) for name in names]


def _fullest_part(table: Table) -> str:
    """The first of the body parts that are most often seen. A landmark is none: it stays put."""
    seen, reach = {}, {}
    is_owned = np.ones(len(table.cells), bool)
    for j in locate(table.names, "individual"):  # DeepLabCut's "single" stands for no animal.
        is_owned = table.test(j, lambda cells: np.array([key(c) != "single" for c in cells]))
    for j, name in enumerate(table.names):
        if name.lower().endswith(".x"):
            x = numbers_of(table, j)
            rows = ~np.isnan(x) & (x != -1) & (is_owned | ~is_owned.any())
            axes = [x, *(numbers_of(table, i) for i in locate(table.names, f"{name[:-1]}y"))]
            ends = np.quantile(np.nan_to_num(axes)[:, rows], [0.1, 0.9], 1) if rows.any() else [0]
            seen[name[:-2]], reach[name[:-2]] = rows.sum(), np.ptp(ends, axis=0).max()
    moving = [part for part in seen if seen[part] < 4 or reach[part] >= 0.02 * max(reach.values())]
    return max(moving, key=seen.__getitem__, default="")


def _third_axis(table: Table, x: int) -> list[int]:
    """A column for z, if its name is made like that of x. `z_loss` beside `x` is none."""
    known = set(words_of(table.names[x]))
    found = [
        j
        for j in candidates(table, "z")
        if role_of(table.names[j])[1]
        or all(w in known or _PLACE.fullmatch(w) for w in words_of(split_unit(table.names[j])[0]))
    ]
    found = [j for j in found if len(table.sample(j))]
    return [only(table, found, "a coordinate", "--coords A,B,C")] if found else []

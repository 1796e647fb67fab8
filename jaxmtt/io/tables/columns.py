"""Which columns hold the coordinates and the confidence."""

from __future__ import annotations

import re

from jaxmtt.io.tables.delimited import looks_like_value
from jaxmtt.io.tables.layouts import locate
from jaxmtt.io.tables.names import is_derived, key, role_of, split_unit, words_of
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.table import Table, is_blank

# Best first.
_CONFIDENCE = "confidence|conf|detection_confidence|det_conf|confidence_score|detection_score"
_CONFIDENCE += "|det_score|score|scores|likelihood|probability|prob|objectness"
_PLACE = re.compile(r"z|pos(ition)?|coord(inate)?|loc(ation)?|cent(er|re|roid)|axis|depth|height")


def coord_columns(table: Table, options: TableOptions, taken: set[int]) -> list[int]:
    """Columns in the order of the model's axes. `taken` are those with another role."""
    if options.coords:
        chosen = [table.find(name, "--coords") for name in options.coords]
        if len(set(chosen)) < len(chosen):
            raise table.error("--coords names a column twice")
        if [role_of(table.names[j])[0] for j in chosen[:2]] == ["lat", "lon"]:
            chosen[:2] = chosen[1::-1]
        return chosen
    if table.coords is not None:
        return table.coords
    if table.layout and not options.crs:
        part = _fullest_part(table)
        named = [locate(table.names, name.replace("*", part)) for name in table.layout.coords]
        if all(named[:2]):
            named[2:] = [js for js in named[2:] if js and len(table.sample(js[0]))]
            return [only(table, columns, "a coordinate", "--coords A,B") for columns in named]
    pairs = [("lon", "lat"), ("x", "y")]
    for roles in pairs[::-1] if options.crs else pairs:
        found = [candidates(table, role) for role in roles]
        if all(found):
            chosen = [only(table, columns, "a coordinate", "--coords A,B") for columns in found]
            return chosen + (_third_axis(table, chosen[0]) if roles[0] == "x" else [])
    rest = [j for j in range(len(table.names)) if j not in taken]
    roles_left = {j: role_of(table.names[j])[0] for j in rest}
    for role, partner in ("lon", "lat"), ("lat", "lon"), ("x", "y"), ("y", "x"):
        if role in roles_left.values() and not options.columns:
            raise table.error(
                f"there is a column for {role} but none for {partner}; "
                f"name the coordinates with --coords, from {table.listing()}"
            )
    rest = [j for j in rest if roles_left[j] in (None, "x", "y", "z") and _holds_values(table, j)]
    rest = [j for j in rest if j not in locate(table.names, _CONFIDENCE)] or rest
    listed = [j for j in rest if key(table.names[j]) in map(key, options.columns)]
    rest = [j for j in rest if not is_derived(table.names[j])]
    if not listed and not 1 <= len(rest) <= 2:
        raise table.error(
            f"cannot tell which columns hold the coordinates; name them with --coords A,B, "
            f"from {table.listing()}"
        )
    return listed or rest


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
    return [j for j in found if j not in taken and _holds_values(table, j)][:1]


def candidates(table: Table, role: str) -> list[int]:
    """The columns whose whole name says `role`, or else those with a word that does."""
    roles = [role_of(name) for name in table.names]
    whole = [j for j, found in enumerate(roles) if found == (role, True)]
    partly = [j for j, found in enumerate(roles) if found == (role, False)]
    return whole or [j for j in partly if re.search(r"\d", "".join(table.sample(j)))]


def only(table: Table, columns: list[int], what: str, flag: str) -> int:
    """The one column of these, or an error that asks for it."""
    if len(columns := table.without_copies(columns)) != 1:
        raise table.error(
            f"cannot tell which column holds {what}; name it with {flag}, "
            f"from {table.listing(columns or None)}"
        )
    return columns[0]


def _holds_values(table: Table, column: int) -> bool:
    cells = table.sample(column)
    return 2 * sum(map(looks_like_value, cells)) > len(cells)


def _fullest_part(table: Table) -> str:
    """The first of the body parts that are most often seen."""
    columns = {name[:-2]: j for j, name in enumerate(table.names) if name.lower().endswith(".x")}
    seen = {part: len(table.cells) - table.test(j, is_blank).sum() for part, j in columns.items()}
    return max(seen, key=seen.__getitem__, default="")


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

"""Columns that were not used, and that say something about the rows that were."""

from __future__ import annotations

import re

from jaxmtt.io.tables.layouts import DOUBTS, locate
from jaxmtt.io.tables.names import bare, split_unit
from jaxmtt.io.tables.select import meets
from jaxmtt.io.tables.table import Table, count
from jaxmtt.io.tables.values import varies

_ERROR = re.compile(r"([xyz])(nm|pix)?(err|error)|(err|error)([xyz])|locprec(nm)?|uncertainty(xy)?")


def remark(table: Table, roles: dict[str, list[int]], decimal: str) -> None:
    """Note the errors, the depth and the flags that the reading leaves aside."""
    taken = {j for columns in roles.values() for j in columns}
    rest = {j: bare(split_unit(name)[0]) for j, name in enumerate(table.names) if j not in taken}
    errors = sorted((j for j in rest if _ERROR.fullmatch(rest[j])), key=rest.__getitem__)
    if errors and not roles["noise"]:
        table.notes.append(
            f"Did not use the errors in {table.listing(errors)}; --noise names such columns."
        )
    sizes = [
        j for names in ("width|w", "height|h") for j in locate(table.names, names) if j in rest
    ]
    if len(sizes) == len(roles["coords"]) == 2:
        names = ",".join(table.names[j] for j in (*roles["coords"], *sizes))
        table.notes.append(
            f"Read the rows as points; for boxes, give --box {names} and --box-format size "
            "(from the top left corner) or center."
        )
    depths = [j for j in locate(table.names, "slice") if j in rest and varies(table, j)]
    if depths and len(roles["coords"]) == 2 and varies(table, *roles["time"]):
        names = ",".join(table.names[j] for j in (*roles["coords"], depths[0]))
        table.warn(
            f"Did not use {table.listing(depths[:1])}; if it is a depth, give --coords {names}."
        )
    for rules, doubt in DOUBTS:
        rows = meets(table, rules, decimal)
        if rows is not None and (rows := rows & table.used).any():
            table.warn(f"Kept {count(rows.sum(), 'row')} ({table.at(rows)}) {doubt}.")

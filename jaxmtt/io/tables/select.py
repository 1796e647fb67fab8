"""Choosing rows by a column's value or text, and by a range of times."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Sequence

import numpy as np

from jaxmtt.io.cells import Column
from jaxmtt.io.tables.dates import DAY, split_moment, to_day
from jaxmtt.io.tables.layouts import locate
from jaxmtt.io.tables.names import tidy
from jaxmtt.io.tables.numbers import to_number, to_numbers
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.table import Table, count
from jaxmtt.io.tables.times import Times

_RULE = re.compile(r"(.+?)\s*(!=|!~|<=|>=|==|=|~|<|>)\s*(.*)", re.DOTALL)
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_LARGEST_EXACT = 2.0**53  # Longer identities are compared as text.


def select_by_value(table: Table, options: TableOptions, decimal: str) -> None:
    for rule in options.where:
        name, relation, wanted = _parse(table, rule)
        column = table.cells[table.find(name, "--where")]
        _keep(table, _compare(column, relation, wanted, decimal), f"--where {rule}")


def meets(table: Table, rules: Sequence[str], decimal: str) -> np.ndarray | None:
    """The rows that meet all of a layout's rules, or `None` where the table lacks a column."""
    parsed = [_parse(table, rule) for rule in rules]
    columns = [locate(table.names, name) for name, _, _ in parsed]
    if not all(columns):
        return None
    found = (
        _compare(table.cells[js[0]], relation, wanted, decimal)
        for js, (_, relation, wanted) in zip(columns, parsed, strict=True)
    )
    return np.logical_and.reduce(list(found))


def select_by_time(table: Table, times: Times, options: TableOptions) -> None:
    """Rows without a time stay, to be accounted for. Dates are compared as they are written."""
    values = times.value if times.local is None else times.local
    if options.start is not None:
        first, _ = _period(table, "--start", options.start, times)
        _keep(table, ~(values < first), f"--start {options.start}")
    if options.end is not None:
        first, length = _period(table, "--end", options.end, times)
        _keep(
            table, ~(values >= first + length if length else values > first), f"--end {options.end}"
        )


def _parse(table: Table, rule: str) -> tuple[str, str, str]:
    match = _RULE.fullmatch(rule.strip())
    if match is None:
        raise table.error(f"--where {rule!r} must be like COLUMN=VALUE or COLUMN~TEXT")
    if match[2] in _COMPARISONS and math.isnan(to_number(match[3], ".")):
        raise table.error(f"--where {rule!r} needs a number; for dates use --start, --end")
    return match[1], match[2], match[3]


def _compare(column: Column, relation: str, wanted: str, decimal: str) -> np.ndarray:
    number = to_number(wanted, ".")
    if relation in _COMPARISONS:
        return _COMPARISONS[relation](to_numbers(column, decimal), number)
    if relation in ("=", "==") and abs(number) < _LARGEST_EXACT and decimal == ".":
        return to_numbers(column, decimal) == number
    cells, codes = column.distinct()
    found = np.array([_matches(cell, wanted, "~" in relation, decimal) for cell in cells])
    return found[codes] != relation.startswith("!")


def _matches(cell: str, wanted: str, contains: bool, decimal: str) -> bool:
    text, choices = tidy(cell).casefold(), [tidy(part).casefold() for part in wanted.split("|")]
    if contains:
        return any(choice in text for choice in choices)
    number = to_number(text, decimal)
    is_exact = abs(number) < _LARGEST_EXACT
    return text in choices or (is_exact and any(number == to_number(c, ".") for c in choices))


def _period(table: Table, flag: str, text: str, times: Times) -> tuple[float, float]:
    """Start and length of the year, month, day or instant that `text` names."""
    if times.local is None:
        if math.isnan(number := to_number(text, ".")):
            raise table.error(f"{flag} {text!r} must be a number, as the times have no dates")
        return number * times.scale, 0.0
    if re.fullmatch(r"\d{4}(-(0[1-9]|1[0-2]))?", text):
        first, after = (np.datetime64(text) + np.arange(2)).astype("datetime64[s]").astype(float)
        return first, after - first
    moment = split_moment(text)
    days = {
        to_day(moment.date, order) for order in ([times.order] if times.order else ["dmy", "mdy"])
    }
    days = {day for day in days if not math.isnan(day)}
    if len(days) != 1:
        raise table.error(f"{flag} {text!r} is not a clear date; write it like 2025-06-30")
    start = days.pop() * DAY
    return (start, DAY) if math.isnan(moment.clock) else (start + moment.clock, 0.0)


def _keep(table: Table, keep: np.ndarray, rule: str) -> None:
    dropped = table.used & ~keep
    if dropped.any():
        table.mark(dropped, "not selected")
        table.notes.append(f"{rule} left out {count(dropped.sum(), 'row')}.")
        if not table.used.any():
            raise table.error(f"no row is left after {rule}")

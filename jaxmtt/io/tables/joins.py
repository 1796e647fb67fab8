"""Standards that keep a row's place or date in a second file: Camtrap DP and Darwin Core."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from jaxmtt.io.cells import Column
from jaxmtt.io.tables.layouts import locate
from jaxmtt.io.tables.select import meets
from jaxmtt.io.tables.table import Table, is_blank

Beside = Callable[[str], Table | None]
"""Opens the file of that name in the table's folder or archive, if there is one."""

_OF_EVENTS = "eventDate eventTime year month day decimalLongitude decimalLatitude geodeticDatum"
_OF_OCCURRENCES = "occurrenceID|occurrenceStatus|basisOfRecord|scientificName"
_EVENT = "eventID|coreid|id"
_MOST_ANCESTORS = 8


def join_places(
    table: Table, beside: Beside, file: str, link: str, coords: tuple[str, ...]
) -> None:
    """Add the coordinates that another file gives for each value of the column `link`."""
    if (other := beside(file)) is None:
        raise table.error(
            f"its positions are in {file}; keep the two files together, or join them on {link}"
        )
    column = table.find(link, "the places")
    rows = _rows_in(table, column, other, other.find(link, "the places"))
    for name in coords:
        table.add(name, Column(_at(other, other.find(name, "the places"), rows)))
    table.reject(rows < 0, column, f"is not in {file}")
    table.notes.append(f"Took the positions from {file}, by {link}.")


def join_events(table: Table, beside: Beside) -> None:
    """In an archive of sampling events, an occurrence has its event's date and place."""
    if not locate(table.names, _EVENT):
        return
    if not locate(table.names, _OF_OCCURRENCES):
        if locate(table.names, "eventID") and (found := _open(beside, "occurrence")):
            _mark_absences(table, found)
        return
    place = locate(table.names, "decimalLatitude")
    if place and locate(table.names, "eventDate|year") and not table.test(place[0], is_blank).any():
        return
    if (events := _open(beside, "event")) is None or not (links := _links(table, events)):
        return
    rows = _rows_in(table, links[0], events, links[1])
    parents = np.full(len(events.cells), -1)
    if (parent := locate(events.names, "parentEventID")) and (own := locate(events.names, _EVENT)):
        parents = _rows_in(events, parent[0], events, own[0])
    for name in _OF_EVENTS.split():
        for theirs in locate(events.names, name)[:1]:
            ours = locate(table.names, name) or [
                table.add(name, Column(np.full(len(rows), "", object)))
            ]
            cells, source = table.cells[ours[0]].text(), rows
            for _ in range(_MOST_ANCESTORS if parent else 1):
                cells = np.where(is_blank(cells), _at(events, theirs, source), cells)
                source = np.append(parents, -1)[source]
            table.cells.columns[ours[0]] = Column(cells)
    table.notes.append(f"Took the dates and positions that rows lack from {events.name}.")


def _mark_absences(events: Table, occurrences: Table) -> None:
    """An event at which nothing was present is no detection."""
    if not (links := _links(occurrences, events)):
        return
    rows = _rows_in(occurrences, links[0], events, links[1])
    for rule in "occurrenceStatus=absent|notDetected|not detected", "individualCount=0":
        if (absent := meets(occurrences, [rule], ".")) is not None:
            rows[absent] = -1
    is_present = np.isin(np.arange(len(events.cells)), rows)
    events.add("occurrenceStatus", Column(np.where(is_present, "present", "absent").astype(object)))
    events.notes.append(f"Took what was present at each event from {occurrences.name}.")


def _open(beside: Beside, stem: str) -> Table | None:
    return beside(f"{stem}.txt") or beside(f"{stem}.csv")


def _links(occurrences: Table, events: Table) -> tuple[int, int] | None:
    for ours, theirs in ("eventID", "eventID"), ("coreid|id", "id|eventID"):
        if (a := locate(occurrences.names, ours)) and (b := locate(events.names, theirs)):
            return a[0], b[0]
    return None


def _rows_in(table: Table, column: int, other: Table, key: int) -> np.ndarray:
    """For each row, the row of `other` with the same key, or -1."""
    rows = {cell.strip(): i for i, cell in enumerate(other.cells[key].text()) if cell.strip()}
    return table.test(column, lambda cells: np.array([rows.get(c.strip(), -1) for c in cells]))


def _at(table: Table, column: int, rows: np.ndarray) -> np.ndarray:
    return np.append(table.cells[column].text(), "")[rows]

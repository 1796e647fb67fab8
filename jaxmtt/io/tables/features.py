"""JSON and XML: COCO's boxes, and GeoJSON, GPX and KML as tables with `lon` and `lat`."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.io.cells import Cells
from jaxmtt.io.tables.names import key
from jaxmtt.io.tables.table import Table

_OTHER_XML = {
    "trackmate": "a TrackMate session; export its spots table as CSV",
    "tracks": "TrackMate's tracks as XML; export the spots table as CSV",
    "html": "a web page; download the table itself, as CSV or xlsx",
    "workbook": "an Excel 2003 XML workbook; save it as CSV or xlsx",
}


class _Feature(NamedTuple):
    properties: dict[str, Any]
    place: list[Any]
    is_point: bool = True
    id: Any = None


def fill_from_json(table: Table, text: str) -> None:
    def feature(entry: dict[str, Any]) -> _Feature:
        shape = entry.get("geometry") or {}
        place, is_point = list(shape.get("coordinates") or ()), shape.get("type") in (None, "Point")
        return _Feature(dict(entry.get("properties") or {}), place, is_point, entry.get("id"))

    try:
        document = json.loads(text)
        if records := _coco_records(document):
            names = list(dict.fromkeys(name for record in records for name in record))
            table.check_size(len(records), len(records) * len(names))
            table.place = "record"
            return table.fill(names, _as_cells([list(map(r.get, names)) for r in records]))
        entries = [document] if document["type"] == "Feature" else document["features"]
        features = list(map(feature, entries))
        crs = (document.get("crs") or {}).get("properties", {}).get("name", "")
        is_degrees = not crs or crs.endswith(("CRS84", ":4326"))
    except InputError:
        raise
    except json.JSONDecodeError as error:
        if error.msg == "Extra data":
            raise table.error("it is JSON Lines; export its table as CSV") from None
        raise table.error(f"line {error.lineno} is not valid JSON: {error.msg}") from None
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError):
        raise table.error(
            "it is JSON, but not a GeoJSON FeatureCollection of points, nor COCO boxes"
        ) from None
    _fill(table, "feature", features, None if is_degrees else crs)


def _coco_records(document: Any) -> list[dict[str, Any]]:
    """A detector's results or a data set's annotations, each with the frame of its image."""
    whole = document if isinstance(document, dict) else {"annotations": document}
    records = whole.get("annotations") or [{}]
    if "bbox" not in records[0]:
        return []
    frames = {
        image["id"]: {name: image[name] for name in ("frame_id", "video_id") if name in image}
        for image in whole.get("images", ())
    }
    return [
        frames.get(record.get("image_id"), {})
        | {name: x for name, x in record.items() if name not in ("segmentation", "keypoints")}
        for record in records
    ]


def _as_cells(rows: list[list[Any]]) -> Cells:
    text = [["" if value is None else str(value) for value in row] for row in rows]
    return Cells.from_text(np.array(text, object))


def fill_from_xml(table: Table, text: str) -> None:
    from defusedxml import DefusedXmlException, ElementTree

    if re.match(r"(\s*<[?!][^>]*>)*\s*<html", text[:1000], re.IGNORECASE):
        raise table.error(f"it is {_OTHER_XML['html']}")
    try:
        root = ElementTree.fromstring(text := text.lstrip())
    except (ElementTree.ParseError, DefusedXmlException) as error:
        raise table.error(f"it is XML that cannot be read: {error}") from None
    kind = root.tag.rpartition("}")[2].lower()
    if kind not in ("gpx", "kml"):
        other = f"XML of the kind <{kind}>, and neither GPX nor KML; export its table as CSV"
        raise table.error(f"it is {_OTHER_XML.get(kind, other)}")
    _fill(table, "point", list(_gpx_points(table, text) if kind == "gpx" else _kml_points(root)))


def _gpx_points(table: Table, text: str) -> Iterator[_Feature]:
    import gpxpy.gpx

    try:
        document = gpxpy.parse(text)
    except (gpxpy.gpx.GPXException, ValueError) as error:
        raise table.error(f"it is GPX that cannot be read: {error}") from None
    lists: list[tuple[Any, Any]] = [(None, document.waypoints)]
    lists += [(route.name, route.points) for route in document.routes]
    for number, track in enumerate(document.tracks, 1):
        lists += [(track.name or number, segment.points) for segment in track.segments]
    for owner, points in lists:
        for point in points:
            properties = {"time": point.time and point.time.isoformat(), "track": owner}
            properties |= {"name": point.name, "type": point.type, "desc": point.description}
            given = {k: v for k, v in properties.items() if v is not None or k == "time"}
            yield _Feature(given, [point.longitude, point.latitude, point.elevation])


def _placemarks(root: Any) -> Iterator[tuple[Any, str]]:
    """Each placemark with its time, which is that of the folder around it unless it has its own."""
    pending = [(root, "")]
    while pending:
        node, time = pending.pop()
        span = [node.findtext(f"{{*}}TimeSpan/{{*}}{end}", "").strip() for end in ("begin", "end")]
        own = node.findtext("{*}TimeStamp/{*}when", "").strip() or "/".join(span) * all(span)
        time = own if own or any(span) else time
        if node.tag.rpartition("}")[2] == "Placemark":
            yield node, time
        else:
            pending += [(child, time) for child in reversed(node)]


def _kml_points(root: Any) -> Iterator[_Feature]:
    for mark, time in _placemarks(root):
        properties = {"name": mark.findtext("{*}name")} | ({"time": time} if time else {})
        for data in mark.iterfind(".//{*}Data"):
            properties.setdefault(data.get("name", ""), data.findtext("{*}value"))
        for data in mark.iterfind(".//{*}SimpleData"):
            properties.setdefault(data.get("name", ""), data.text)
        points, tracks = mark.findall(".//{*}Point"), mark.findall(".//{*}Track")
        for point in points:
            yield _Feature(properties, point.findtext("{*}coordinates", "").strip().split(","))
        for track in tracks:
            times = [when.text for when in track.iterfind("{*}when")]
            places = [(coord.text or "").split() for coord in track.iterfind("{*}coord")]
            times = times if len(times) == len(places) else [None] * len(places)
            for when, place in zip(times, places, strict=True):
                yield _Feature(properties | {"time": when}, place)
        if not points and not tracks:  # Such as the line that joins the points.
            yield _Feature(properties, [])


def _fill(table: Table, place: str, features: list[_Feature], crs: str | None = None) -> None:
    names = list(dict.fromkeys(name for feature in features for name in feature.properties))
    table.check_size(len(features), len(features) * len(names))
    table.place, table.crs = place, crs or "EPSG:4326"
    axes = ["x", "y"] if crs else ["lon", "lat"]
    header = [f"properties.{name}" if key(name) in axes else name for name in names] + axes
    rows = [[*map(f.properties.get, names), *[*f.place, None, None][:2]] for f in features]
    heights = [f.place[2] if f.is_point and len(f.place) > 2 else None for f in features]
    for name, values in ("altitude", heights), ("id", [feature.id for feature in features]):
        if any(value is not None for value in values):
            if name == "altitude" and not crs:
                table.units[len(header)] = "m"
            header.append(f"feature.{name}" if name in map(key, names) else name)
            rows = [[*row, value] for row, value in zip(rows, values, strict=True)]
    table.fill(header, _as_cells(rows))
    table.coords = [len(names), len(names) + 1]
    others = np.array([not feature.is_point for feature in features])
    table.reject(others, len(names), "belongs to a shape that is not a Point")

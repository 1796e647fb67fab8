"""Home ranges as outlines, and as GeoJSON for a GIS."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from jaxmtt.analysis.results import Results
from jaxmtt.errors import InputError
from jaxmtt.io import units
from jaxmtt.io.source import project, source_of
from jaxmtt.models.presets.animals import RADIUS_IN_STD

_CORNERS = 64
# A tenth of a metre.
_DEGREE_DECIMALS = 6


def home_ranges_of(results: Results) -> dict[str, np.ndarray]:
    """`results.home_ranges`, which must be there."""
    if results.home_ranges is None:
        raise InputError(
            "this run has no home ranges; they come from a fit of the preset animals or "
            "home_range to two coordinates, with one noise level and no timeout"
        )
    return results.home_ranges


def outlines(results: Results) -> np.ndarray:
    """`[track, corner, 2]` closed anticlockwise rings about 95% of each range, in model units."""
    ranges, angles = home_ranges_of(results), np.linspace(0, 2 * np.pi, _CORNERS, endpoint=False)
    circle = RADIUS_IN_STD * np.column_stack([np.cos(angles), np.sin(angles)])
    circle = np.vstack([circle, circle[:1]])
    return ranges["center"][:, None] + circle @ np.linalg.cholesky(ranges["cov"]).swapaxes(1, 2)


def ranges_geojson(results: Results) -> str:
    """The text of `home_ranges.geojson`: in WGS 84, unless the input had no reference system."""
    source, ranges, rings = source_of(results.data), home_ranges_of(results), outlines(results)
    collection: dict[str, Any] = {"type": "FeatureCollection"}
    if source.projection is None:
        rings, collection["crs"] = source.to_input(rings), None
    else:
        rings = project(rings, "EPSG:4326", source.projection, source.length_unit, inverse=True)
        # A ring that crosses the date line runs on beyond it.
        rings[..., 0] = np.unwrap(rings[..., 0], period=360)
        rings = rings.round(_DEGREE_DECIMALS)
    areas = np.pi * RADIUS_IN_STD**2 * np.sqrt(np.linalg.det(ranges["cov"]))
    times = source.time_to_input(results.data.time)
    times = np.datetime_as_string(times, "s") if source.is_calendar else times
    features = []
    for track, (ring, area) in enumerate(zip(rings, areas, strict=True)):
        rows = np.flatnonzero(results.track == track)
        properties = {
            "track": track,
            "sightings": len(rows),
            "first_seen": times[rows[0]].item(),
            "last_seen": times[rows[-1]].item(),
            "track_probability": round(float(results.track_probability[rows].mean()), 3),
            "area": float(f"{area:.4g}"),
            "area_unit": units.label(2, 0, source.length_unit, None) or None,
        }
        if source.group_names:
            properties["group"] = source.group_names[int(results.data.group_index[rows[0]])]
        # A wide range about a place near the edge of a projection can have corners off the globe.
        polygon = {"type": "Polygon", "coordinates": [ring.tolist()]}
        geometry = polygon if np.isfinite(ring).all() else None
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    return json.dumps(collection | {"features": features}, allow_nan=False) + "\n"

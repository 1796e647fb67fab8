"""Maps of where the animals live, in the input's own coordinates."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm

from jaxmtt.analysis.results import Results
from jaxmtt.io import units
from jaxmtt.io.geojson import home_ranges_of, outlines
from jaxmtt.io.source import source_of
from jaxmtt.report.geometry import to_map
from jaxmtt.report.quantities import with_unit
from jaxmtt.report.style import BLUE, RASTER_ABOVE, axes, label, track_colors
from jaxmtt.report.tracks import in_group, number_tracks, scatter, shape_map

_SHADES = LinearSegmentedColormap.from_list("density", ["white", BLUE, "#08203f"])


def plot_ranges(fit: Results, *, ax: Axes | None = None, group: str | int | None = None) -> Axes:
    """The sightings of each animal, and an outline that holds 95% of where it is expected to be.

    Args:
        fit: a finished run of a model of home ranges.
        ax: the axes to draw on; those of a new figure by default.
        group: the name of the one group to show.

    Returns:
        The axes.
    """
    source, rings = source_of(fit.data), outlines(fit)
    chosen, ax = in_group(fit, source, group), axes(ax)
    numbers = np.unique(fit.track[chosen & (fit.track >= 0)])
    palette = track_colors(fit)
    rings, colors = to_map(source, rings[numbers]), palette[numbers]
    fills = colors * [1, 1, 1, 0.08]
    ax.add_collection(PolyCollection(list(rings), facecolors=fills, edgecolors=colors, lw=0.9))
    scatter(ax, _sightings(fit), fit, chosen, palette)
    # A number goes beside its range's centre or, in a crowd, farther out towards the outline.
    centers = rings.mean(axis=1, keepdims=True)
    spots = np.hstack([centers + share * (rings - centers) for share in (0.1, 0.25, 0.5, 1)])
    number_tracks(ax, numbers, list(spots), colors)
    return _as_map(ax, fit)


def plot_density(fit: Results, *, ax: Axes | None = None, group: str | int | None = None) -> Axes:
    """The expected density of the animals that were seen, averaged over the posterior.

    Args:
        fit: a finished run of a model of home ranges.
        ax: the axes to draw on; those of a new figure by default.
        group: the name of the one group to show. By default the groups are added up.

    Returns:
        The axes.
    """
    source, ranges = source_of(fit.data), home_ranges_of(fit)
    chosen, ax = in_group(fit, source, group), axes(ax)
    density = ranges["density"][np.unique(np.asarray(fit.data.group_index)[chosen])].sum(axis=0)
    corners = to_map(source, np.stack(np.meshgrid(*ranges["edges"], indexing="ij"), axis=-1))
    mesh = ax.pcolormesh(
        *np.moveaxis(corners, -1, 0),
        density,
        cmap=_SHADES,
        norm=PowerNorm(0.5, vmin=0),
        rasterized=True,
    )
    x, y = _sightings(fit)[chosen].T
    ax.scatter(x, y, s=2, c="#b35806", linewidths=0, rasterized=len(x) > RASTER_ABOVE)
    area = units.label(2, 0, source.length_unit, None) or "unit of area"
    ax.figure.colorbar(mesh, ax=ax).set_label(f"animals per {area}", parse_math=False)
    return _as_map(ax, fit)


def _sightings(fit: Results) -> np.ndarray:
    data = fit.data
    values = np.asarray(data.value, np.float64) + data.origin
    values = values if data.observed is None else np.where(data.observed, values, np.nan)
    return to_map(source_of(data), values)


def _as_map(ax: Axes, fit: Results) -> Axes:
    source = source_of(fit.data)
    ax.autoscale_view()
    ax.ticklabel_format(useOffset=False, scilimits=(-5, 8))
    unit = None if source.projection or source.scales else source.length_unit
    label(ax, *(with_unit(name, unit) for name in source.coord_names))
    shape_map(ax, source, source.is_geographic)
    return ax

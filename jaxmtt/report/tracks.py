"""Plots of the representative partition, in the input's own coordinates and calendar."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import dates, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from jaxmtt.analysis.results import Results
from jaxmtt.errors import InputError
from jaxmtt.io.source import Source, source_of
from jaxmtt.report.geometry import is_wrap, map_aspect, to_map
from jaxmtt.report.quantities import with_unit
from jaxmtt.report.style import GREY, RASTER_ABOVE, axes, label, track_colors

_MAX_ELLIPSES = 5000
_MAX_NUMBERED = 40
_LABEL_SHARE = 0.07  # Of the plot, in each direction.
_ANGLES = np.linspace(0, 2 * np.pi, 25)


def plot_tracks(
    fit: Results,
    *,
    ax: Axes | None = None,
    coords: tuple[int, ...] | None = None,
    group: str | int | None = None,
) -> Axes:
    """Detections coloured by track, with smoothed paths shaded to two standard deviations.

    Paler detections are less certain, and clutter is grey. Where the tracks are not in the data's
    coordinates, as with bearings, only the paths are drawn.

    Args:
        fit: a finished run.
        ax: the axes to draw on; those of a new figure by default.
        coords: two coordinates by index, or one to draw against time. The default is the first two.
        group: the name of the one group to show.

    Returns:
        The axes.
    """
    source, tracks, data = source_of(fit.data), fit.tracks, fit.data
    names = tracks.names or source.coord_names
    shown = list(range(len(names))[:2] if coords is None else coords)
    if len(shown) not in (1, 2) or not set(shown) <= set(range(len(names))):
        raise InputError(f"coords must be one or two indices into {names}, not {coords}")
    chosen = in_group(fit, source, group)
    is_projected = tracks.names is None and source.projection is not None
    ax = axes(ax)

    def place(time: np.ndarray, values: np.ndarray) -> np.ndarray:
        values = to_map(source, values) if tracks.names is None else values
        if len(shown) == 2:
            return values[..., shown]
        return np.stack(np.broadcast_arrays(_axis_time(source, time), values[..., shown[0]]), -1)

    rows = np.flatnonzero(np.isin(tracks.track, fit.track[chosen]))
    numbers, starts = np.unique(tracks.track[rows], return_index=True)
    points = place(tracks.time, tracks.mean)
    palette = track_colors(fit)
    colors = palette[numbers]
    some = rows[:: len(rows) // _MAX_ELLIPSES + 1]
    outlines = place(tracks.time[some, None], _outline(tracks.mean[some], tracks.std[some], shown))
    _shade(ax, outlines, tracks.track[some], palette, is_band=len(shown) == 1)
    paths = _paths(points[rows], starts)
    dense = len(rows) > RASTER_ABOVE
    ax.add_collection(LineCollection(paths, colors=colors, linewidths=0.9, rasterized=dense))

    if tracks.names is None:
        values = np.asarray(data.value, np.float64) + data.origin
        values = values if data.observed is None else np.where(data.observed, values, np.nan)
        scatter(ax, place(data.time, values), fit, chosen, palette)
    else:
        ax.scatter(points[rows[starts], 0], points[rows[starts], 1], s=14, c=colors)
    number_tracks(ax, numbers, [path[::-1] for path in paths], colors)

    ax.autoscale_view()
    ax.ticklabel_format(useOffset=False, scilimits=(-5, 8))
    unit = None if is_projected or tracks.names or source.scales else source.length_unit
    titles = [with_unit(names[index], unit if index < 2 else None) for index in shown]
    label(ax, titles[0] if len(shown) == 2 else _time_axis(ax, source), titles[-1])
    if shown == [0, 1]:
        shape_map(ax, source, is_geographic=is_projected and source.is_geographic)
    return ax


def plot_timeline(fit: Results, *, ax: Axes | None = None, group: str | int | None = None) -> Axes:
    """One row per track, with its detections against time. Clutter is in row -1.

    Args:
        fit: a finished run.
        ax: the axes to draw on; those of a new figure by default.
        group: the name of the one group to show.

    Returns:
        The axes.
    """
    source, track = source_of(fit.data), fit.track
    chosen = in_group(fit, source, group)
    ax, time = axes(ax), _axis_time(source, fit.data.time)
    rows = np.flatnonzero(chosen & (track >= 0))
    numbers, first = np.unique(track[rows], return_index=True)
    last = np.unique(track[rows[::-1]], return_index=True)[1]
    spans = time[rows[first]], time[rows[::-1][last]]
    dense, palette = len(numbers) > RASTER_ABOVE, track_colors(fit)
    ax.hlines(numbers, *spans, colors=list(palette[numbers]), linewidths=0.7, rasterized=dense)
    scatter(ax, np.column_stack([time, track]), fit, chosen, palette)
    low, high = track[chosen].min(), track[chosen].max()
    margin = 0.6 + 0.02 * (high - low)
    ax.set_ylim(high + margin, low - margin)
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    label(ax, _time_axis(ax, source), "track (−1 is clutter)" if low < 0 else "track")
    return ax


def number_tracks(ax: Axes, numbers: np.ndarray, lines: list[np.ndarray], colors: Any) -> None:
    """Write each number at the first point of its line that is clear of the other numbers."""
    if not 0 < len(numbers) <= _MAX_NUMBERED:
        return
    halo = patheffects.withStroke(linewidth=2, foreground="white")
    lines = [line[np.isfinite(line).all(axis=1)] for line in lines]
    extent = np.ptp(np.concatenate([*lines, ax.dataLim.get_points()]), axis=0)
    room, taken = _LABEL_SHARE * np.where(extent > 0, extent, 1), np.full((1, 2), np.inf)
    for number, line, color in zip(numbers, lines, colors, strict=True):
        if not len(line):
            continue
        clearance = np.abs((line[:, None] - taken) / room).max(axis=2).min(axis=1)
        place = line[np.argmax(np.minimum(clearance, 1))]
        taken = np.vstack([taken, place])
        ax.annotate(
            str(number),
            tuple(place),
            (2, 2),
            textcoords="offset points",
            color=color,
            size=8,
            zorder=4,
            path_effects=[halo],
        )


def in_group(fit: Results, source: Source, group: str | int | None) -> np.ndarray:
    """`[M]`, true for the detections of the group with that name, or for all."""
    if group is None:
        return np.ones(len(fit.track), bool)
    if str(group) not in source.group_names:
        known = ", ".join(source.group_names) or "none"
        raise InputError(f"there is no group {group!r}; the data's groups are: {known}")
    return np.asarray(fit.data.group) == source.group_names.index(str(group))


def scatter(ax: Axes, points: np.ndarray, fit: Results, chosen: np.ndarray, palette: Any) -> None:
    """The chosen detections, coloured by track."""
    real, clutter = chosen & (fit.track >= 0), chosen & (fit.track < 0)
    size, dense = np.clip(4000 / chosen.sum(), 1.5, 16), bool(chosen.sum() > RASTER_ABOVE)
    (x, y), colors = points.T, palette[fit.track[real]]
    colors[:, 3] = 0.25 + 0.75 * fit.track_probability[real]
    ax.scatter(x[clutter], y[clutter], s=size, c=GREY, marker="x", linewidths=0.6, rasterized=dense)
    ax.scatter(x[real], y[real], s=size, c=colors, linewidths=0, rasterized=dense, zorder=3)


def _outline(mean: np.ndarray, std: np.ndarray, shown: list[int]) -> np.ndarray:
    """`[rows, points, D]` at two standard deviations: an ellipse, or an interval's two ends."""
    circle = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    directions = np.zeros((len(circle) if len(shown) == 2 else 2, mean.shape[1]))
    directions[:, shown] = circle if len(shown) == 2 else [[-1], [1]]
    return mean[:, None] + 2 * std[:, None] * directions


def _shade(ax: Axes, outlines: np.ndarray, track: np.ndarray, palette: Any, is_band: bool) -> None:
    """One path per track is filled once, however much its ellipses overlap."""
    numbers, starts = np.unique(track, return_index=True)
    regions = [
        Path.make_compound_path_from_polys(
            np.vstack([outline[:, 0], outline[::-1, 1]])[None] if is_band else outline
        )
        for outline in np.split(outlines, starts)[1:]
    ]
    colors = palette[numbers]
    shading = PathCollection(regions, facecolors=colors, linewidths=0, alpha=0.15, rasterized=True)
    ax.add_collection(shading, autolim=False)


def _paths(points: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
    """Each track's points, with the pen lifted where an angle wraps."""
    follows = np.setdiff1d(np.arange(len(points)), starts, assume_unique=True)
    wraps = follows[is_wrap(points[follows] - points[follows - 1])]
    broken = np.insert(points, wraps, np.nan, axis=0)
    return np.split(broken, starts + np.searchsorted(wraps, starts))[1:]


def shape_map(ax: Axes, source: Source, is_geographic: bool) -> None:
    """Equal scales, unless that leaves a sliver. Boxes line up in a band, with y downwards."""
    aspect = map_aspect(np.mean(ax.get_ylim()).item()) if is_geographic else 1
    shape = aspect * np.ptp(ax.get_ylim()) / np.ptp(ax.get_xlim())
    if 0.1 < shape < 10 and not source.is_boxes:
        ax.set_aspect(aspect, adjustable="datalim")
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    if source.is_boxes:
        ax.yaxis.set_inverted(True)


def _axis_time(source: Source, time: np.ndarray) -> np.ndarray:
    found = source.time_to_input(time)
    return dates.date2num(found) if source.is_calendar else found


def _time_axis(ax: Axes, source: Source) -> str:
    """Put dates on the x axis where the input had them, and return its label."""
    if not source.is_calendar:
        unit = source.time_unit if source.time_scale == 1 else None
        return "frame" if source.is_boxes else with_unit("time", unit)
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return "time"

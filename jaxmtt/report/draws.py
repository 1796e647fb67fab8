"""Plots of the draws: the count, priors against posteriors, traces and co-association."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, MaxNLocator
from numpy.typing import ArrayLike

from jaxmtt.analysis.partitions import coassociation
from jaxmtt.analysis.results import Results
from jaxmtt.analysis.summary import COUNTS, base_name
from jaxmtt.errors import InputError
from jaxmtt.report import quantities
from jaxmtt.report.style import BLUE, GREY, PALE_BLUE, RASTER_ABOVE, axes, label

MAX_MATRIX_ROWS = 500
_MAX_TRACE_POINTS = 1000


def plot_count(fit: Results, name: str = "num_targets", *, ax: Axes | None = None) -> Axes:
    """The distribution of a count, darker within its 90% interval.

    Args:
        fit: a finished run.
        name: any count, such as `num_targets_total` or `num_targets_by_group[0]`.
        ax: the axes to draw on; those of a new figure by default.

    Returns:
        The axes.
    """
    draws, title = quantities.draws_of(fit, name)
    if base_name(name) not in COUNTS:
        raise InputError(f"{name} is not a count; use plot_parameter for it")
    (edges, heights), inside = quantities.count_histogram(draws, fit.record["estimates"][name])
    ax, width = axes(ax), edges[1] - edges[0]
    ax.bar(edges[:-1] + width / 2, heights, 0.85 * width, color=np.where(inside, BLUE, PALE_BLUE))
    ax.set_xlim(max(edges[0] - 1, -0.5), edges[-1] + 1)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    label(ax, quantities.COUNT_TITLES.get(name, title), "probability")
    return ax


def plot_parameter(fit: Results, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A parameter's posterior over its prior, each scaled to a peak of one.

    The axis is logarithmic where the two span over two decades.

    Args:
        fit: a finished run.
        name: the parameter, such as `noise_std` or `noise_std[1]`; the first by default.
        ax: the axes to draw on; those of a new figure by default.

    Returns:
        The axes.
    """
    name = name or next(iter(quantities.parameter_names(fit)), "num_targets")
    histograms, is_log = quantities.parameter_histograms(fit, name)
    ax = axes(ax)
    for kind, (edges, heights) in histograms.items():
        color = GREY if kind == "prior" else BLUE
        if edges[0] == edges[-1]:
            ax.axvline(edges[0], color=color, label=kind)
            continue
        ax.stairs(heights, edges, fill=True, color=color, alpha=0.45, label=kind)
        ax.stairs(heights, edges, color=color, linewidth=0.8)
    if is_log:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(LogFormatter(labelOnlyBase=True))
    if histograms:
        ax.legend(frameon=False, ncols=2, loc="upper right")
    ax.set(yticks=[], ylim=(0, 1.25))
    label(ax, quantities.draws_of(fit, name)[1], "relative density")
    return ax


def plot_trace(fit: Results, name: str = "num_targets", *, ax: Axes | None = None) -> Axes:
    """One line per chain, thinned to 1,000 points.

    Args:
        fit: a finished run.
        name: a quantity in the posterior or in `sample_stats`, such as `lp`.
        ax: the axes to draw on; those of a new figure by default.

    Returns:
        The axes.
    """
    draws, title = quantities.draws_of(fit, name)
    ax = axes(ax)
    shown = quantities.thinned(draws.shape[1], _MAX_TRACE_POINTS)
    dense = len(draws) * len(shown) > RASTER_ABOVE
    marker = "." if len(shown) < 20 else ""
    ax.plot(shown, draws[:, shown].T, linewidth=0.6, alpha=0.7, marker=marker, rasterized=dense)
    if base_name(name) in COUNTS:
        ax.set_ylim(draws.min() - 0.6, draws.max() + 0.6)
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.margins(x=0)
    label(ax, "draw", title)
    return ax


def plot_coassociation(
    fit: Results, *, ax: Axes | None = None, rows: ArrayLike | None = None
) -> Axes:
    """The probability that two detections share a target, ordered by track with clutter last.

    Args:
        fit: a finished run.
        ax: the axes to draw on; those of a new figure by default.
        rows: indices of the detections to show; the first 500 by default.

    Returns:
        The axes.
    """
    total = len(fit.track)
    index = np.arange(total)[slice(MAX_MATRIX_ROWS) if rows is None else np.asarray(rows)]
    track = fit.track[index]
    index = index[np.lexsort((track, track < 0))]
    ax = axes(ax)
    image = ax.imshow(coassociation(fit.associations, index), cmap="Blues", vmin=0, vmax=1)
    scale = ax.inset_axes((1.03, 0, 0.04, 1))
    ax.figure.colorbar(image, cax=scale, label="probability of one target")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    which = "detections" if len(index) == total else f"{len(index):,} of {total:,} detections"
    label(ax, f"{which}, ordered by track", "")
    return ax

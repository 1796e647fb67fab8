"""Plots of the draws: the count, priors against posteriors, traces and co-association."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, MaxNLocator
from numpy.typing import ArrayLike

from jaxmtt.analysis.diagnostics import scalars
from jaxmtt.analysis.partitions import coassociation
from jaxmtt.analysis.results import Results
from jaxmtt.analysis.summary import COUNTS, base_name, table_rows
from jaxmtt.errors import InputError
from jaxmtt.report.style import BLUE, GREY, PALE_BLUE, RASTER_ABOVE, axes, label, with_unit

MAX_MATRIX_ROWS = 500
_MAX_TRACE_POINTS = 1000
_COUNT_TITLES = {
    "num_targets": "number of targets seen",
    "num_targets_total": "number of targets, seen or not",
    "num_clutter": "number of false detections",
}


def plot_count(fit: Results, name: str = "num_targets", *, ax: Axes | None = None) -> Axes:
    """The distribution of a count, darker within its 90% interval.

    `name` may be any count, such as `num_targets_total` or `num_targets_by_group[0]`.
    """
    draws, title = _draws(fit, name)
    if base_name(name) not in COUNTS:
        raise InputError(f"{name} is not a count; use plot_parameter for it")
    ax, estimate = axes(ax), fit.record["estimates"][name]
    # A long tail is cut, and a wide range is binned, so that the bars stay visible.
    low, high = int(draws.min()), int(np.quantile(draws, 0.999, method="higher"))
    width = (high - low) // 100 + 1
    edges = np.arange(low, high + width + 1, width) - 0.5
    inside = (edges[1:] > estimate["q05"]) & (edges[:-1] < estimate["q95"])
    ax.bar(
        edges[:-1] + width / 2,
        np.histogram(draws, edges)[0] / draws.size,
        0.85 * width,
        color=np.where(inside, BLUE, PALE_BLUE),
    )
    ax.set_xlim(max(edges[0] - 1, -0.5), edges[-1] + 1)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    label(ax, _COUNT_TITLES.get(name, title), "probability")
    return ax


def plot_parameter(fit: Results, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A parameter's posterior over its prior, each scaled to a peak of one.

    The axis is logarithmic where the two span over two decades. Without `name`, this shows the
    first parameter.
    """
    name = name or next(iter(parameter_names(fit)), "num_targets")
    draws, title = _draws(fit, name)
    priors = dict(scalars({key: np.asarray(x)[None] for key, x in fit.prior.items()}))
    samples = {"prior": priors.get(name, np.empty(0)), "posterior": draws}
    samples = {kind: x[np.isfinite(x)] for kind, x in samples.items() if np.isfinite(x).any()}
    ranges = {kind: np.quantile(x, [0.005, 0.995]) for kind, x in samples.items()}
    ends = np.ravel(list(ranges.values()))
    is_log = len(ends) > 0 and ends.min() > 0 and ends.max() > 100 * ends.min()
    ax = axes(ax)
    for kind, x in samples.items():
        color, (low, high) = GREY if kind == "prior" else BLUE, ranges[kind]
        if low == high:
            ax.axvline(low, color=color, label=kind)
            continue
        bins = int(np.clip(np.sqrt(len(x)) / 1.5, 5, 30))
        edges = (np.geomspace if is_log else np.linspace)(low, high, bins + 1)
        counts = np.histogram(x, edges)[0]
        heights = counts / max(int(counts.max()), 1)
        ax.stairs(heights, edges, fill=True, color=color, alpha=0.45, label=kind)
        ax.stairs(heights, edges, color=color, linewidth=0.8)
    if is_log:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(LogFormatter(labelOnlyBase=True))
    if samples:
        ax.legend(frameon=False, ncols=2, loc="upper right")
    ax.set(yticks=[], ylim=(0, 1.25))
    label(ax, title, "relative density")
    return ax


def plot_trace(fit: Results, name: str = "num_targets", *, ax: Axes | None = None) -> Axes:
    """One line per chain, of a quantity in the posterior or in `sample_stats`, such as `lp`."""
    draws, title = _draws(fit, name)
    ax = axes(ax)
    shown = np.arange(0, draws.shape[1], -(-draws.shape[1] // _MAX_TRACE_POINTS))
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

    `rows` indexes the detections to show. It defaults to the first 500.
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


def parameter_names(fit: Results) -> list[str]:
    """The scalar quantities that are not counts."""
    return [name for name, _ in scalars(fit.posterior) if base_name(name) not in COUNTS]


def _draws(fit: Results, name: str) -> tuple[np.ndarray, str]:
    """A quantity's `[chain, draw]` draws and its axis label."""
    known = dict(scalars(fit.posterior | fit.sample_stats))
    if name not in known:
        raise InputError(f"there is no quantity {name!r}; choose one of {', '.join(known)}")
    title, _, _, unit, *_ = table_rows(fit.record).get(name, (name, "", "", ""))
    return known[name], with_unit(title, unit)

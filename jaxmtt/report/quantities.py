"""The draws of one quantity, labelled and binned for a Matplotlib plot or a chart on the page."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from jaxmtt.analysis.diagnostics import scalars
from jaxmtt.analysis.results import Results
from jaxmtt.analysis.summary import COUNTS, base_name, table_rows
from jaxmtt.errors import InputError

COUNT_TITLES = {
    "num_targets": "number of targets seen",
    "num_targets_total": "number of targets, seen or not",
    "num_clutter": "number of false detections",
}


class Histogram(NamedTuple):
    """`[bins + 1]` edges and `[bins]` heights. A single value has one bin of no width."""

    edges: np.ndarray
    heights: np.ndarray


def parameter_names(fit: Results) -> list[str]:
    """The scalar quantities that are not counts."""
    return [name for name, _ in scalars(fit.posterior) if base_name(name) not in COUNTS]


def draws_of(fit: Results, name: str) -> tuple[np.ndarray, str]:
    """A quantity's `[chain, draw]` draws and its axis label."""
    known = dict(scalars(fit.posterior | fit.sample_stats))
    if name not in known:
        raise InputError(f"there is no quantity {name!r}; choose one of {', '.join(known)}")
    title, _, _, unit, *_ = table_rows(fit.record).get(name, (name, "", "", ""))
    return known[name], with_unit(title, unit)


def with_unit(name: str, unit: str | None) -> str:
    """An axis label such as `noise_std (km)`."""
    has_unit = re.search(r"[(\[]\D+[)\]]$", name)  # A column such as `x [nm]`.
    return f"{name} ({unit})" if unit and not has_unit else name


def count_histogram(draws: np.ndarray, estimate: dict[str, float]) -> tuple[Histogram, np.ndarray]:
    """A count's probabilities, and which bins are within its 90% interval."""
    # A long tail is cut, and a wide range is binned, so that the bars stay visible.
    low, high = int(draws.min()), int(np.quantile(draws, 0.999, method="higher"))
    width = (high - low) // 100 + 1
    edges = np.arange(low, high + width + 1, width) - 0.5
    inside = (edges[1:] > estimate["q05"]) & (edges[:-1] < estimate["q95"])
    return Histogram(edges, np.histogram(draws, edges)[0] / draws.size), inside


def parameter_histograms(fit: Results, name: str) -> tuple[dict[str, Histogram], bool]:
    """The "prior" and "posterior", each with a peak of one, and whether they span two decades."""
    priors = dict(scalars({key: np.asarray(x)[None] for key, x in fit.prior.items()}))
    samples = {"prior": priors.get(name, np.empty(0)), "posterior": draws_of(fit, name)[0]}
    samples = {kind: x[np.isfinite(x)] for kind, x in samples.items() if np.isfinite(x).any()}
    ranges = {kind: np.quantile(x.astype(float), [0.005, 0.995]) for kind, x in samples.items()}
    ends = np.ravel(list(ranges.values()))
    is_log = bool(len(ends) > 0 and ends.min() > 0 and ends.max() > 100 * ends.min())
    found = {}
    for kind, x in samples.items():
        low, high = ranges[kind]
        bins = 1 if low == high else int(np.clip(np.sqrt(len(x)) / 1.5, 5, 30))
        edges = (np.geomspace if is_log else np.linspace)(low, high, bins + 1)
        counts = np.histogram(x, edges)[0]
        found[kind] = Histogram(edges, counts / max(int(counts.max()), 1))
    return found, is_log


def thinned(num_draws: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced draws."""
    return np.arange(0, num_draws, -(-num_draws // most))

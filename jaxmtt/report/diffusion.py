"""The head of a report on diffusion: each state's figures, the jumps and the displacements."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from jaxmtt.analysis.results import Results
from jaxmtt.io.source import source_of
from jaxmtt.models.checks import Draws
from jaxmtt.models.jump_checks import Jumps, jumps_by_lag
from jaxmtt.report.charts import Chart, band_chart

_DRAWS, _BINS, _QUANTILES = 12, 40, 64


def diffusion_charts(fit: Results) -> list[Chart]:
    """There are none unless the run is of the preset `diffusion`, and has links."""
    if "state_fraction" not in fit.posterior:
        return []
    draws = Draws(fit.posterior, {}, fit.associations, fit.association_draws, fit.latents)
    exposure = fit.record["settings"]["fixed"].get("exposure_share")
    each = list(jumps_by_lag(fit.data, draws, _DRAWS, exposure))
    fewest = np.min([[len(jumps.squares) for jumps in draw] for draw in each], axis=0)
    if not fewest[0]:
        return []
    unit, num_axes = source_of(fit.data).length_unit, min(fit.data.value.shape[1], 2)
    edges = np.linspace(0, np.sqrt(num_axes * np.quantile(each[0][0].squares, 0.99)), _BINS + 1)
    shares = np.array([_binned(draw[0], edges, num_axes) for draw in each])
    lags, title = (
        np.flatnonzero(fewest),
        f"Jumps of one frame, by length{f' ({unit})' * bool(unit)}",
    )
    means: Any = [[[np.mean(x) for x in draw[lag][:2]] for lag in lags] for draw in each]
    means = num_axes * np.swapaxes(means, 1, 2)
    squared = f"Mean square displacement{f' ({unit}²)' * bool(unit)}, by lag in frames"
    return [
        band_chart(title, (edges[1:] + edges[:-1]) / 2, shares[:, 0], shares[:, 1].mean(axis=0)),
        band_chart(squared, lags + 1, means[:, 0], means[:, 1].mean(axis=0)),
    ]


def _binned(jumps: Jumps, edges: np.ndarray, num_axes: int) -> tuple[np.ndarray, np.ndarray]:
    """The shares of the jumps in each bin of length: as drawn, and as fitted."""
    found = np.histogram(np.sqrt(num_axes * jumps.squares), edges)[0] / len(jumps.squares)
    variances = np.quantile(jumps.expected, (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    return found, np.diff(special.chdtr(num_axes, edges[:, None] ** 2 / variances).mean(axis=1))

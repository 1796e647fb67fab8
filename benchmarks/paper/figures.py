"""The study's three figures."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import jaxmtt
from benchmarks.paper.chains import MODES
from benchmarks.paper.study import TRUE_COUNT, final_positions
from jaxmtt.models.scenario import PAPER_PARAMETERS


def scenario(seed: int) -> Figure:
    simulation = jaxmtt.models.paper_scenario(seed)
    figure = Figure(figsize=(5, 5), layout="constrained")
    ax, ends = figure.subplots(), final_positions(simulation, seed)
    for label, end in enumerate(ends):
        path = np.vstack([simulation.truth.position[simulation.associations == label], end])
        ax.plot(*path.T, color="0.6", linewidth=1)
    ax.plot(*simulation.data.value.T, "k.", markersize=4, label="detection")
    ax.plot(*ends.T, "+", color="C3", label="final position")
    ax.set(xlabel="x", ylabel="y", aspect="equal")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def posteriors(result: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(10, 2.6), layout="constrained")
    *axes, count_ax = figure.subplots(1, 4)
    for ax, (name, mode) in zip(axes, MODES.items(), strict=True):
        draws = result["position"][name]
        grid = np.linspace(0, max(2 * mode, np.quantile(draws, 0.999)), 200)
        ax.hist(draws, 30, density=True, color="C0", label="posterior")
        ax.plot(grid, stats.gamma.pdf(grid, 2, scale=mode), "k", label="prior")
        ax.axvline(PAPER_PARAMETERS[name], color="C3", label="truth")
        ax.set(xlabel=name, yticks=[])
    values, counts = np.unique(result["num_targets"], return_counts=True)
    count_ax.bar(values, counts / counts.sum())
    count_ax.axvline(TRUE_COUNT, color="C3")
    count_ax.set(xlabel="num_targets")
    axes[0].legend(frameon=False)
    return figure


def convergence(results: list[dict[str, Any]]) -> Figure:
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for name in results[0]["convergence"]:
        curves = [result["convergence"][name] for result in results]
        low, middle, high = np.quantile([c["distance"] for c in curves], [0.25, 0.5, 0.75], axis=0)
        for ax, cost in zip(axes, ("evaluations", "seconds"), strict=True):
            x = np.median([curve[cost] for curve in curves], axis=0)
            (line,) = ax.loglog(
                x, middle, "o-", markersize=3, label=name if ax is axes[0] else None
            )
            ax.fill_between(x, low, high, color=line.get_color(), alpha=0.12, linewidth=0)
    axes[0].set(xlabel="Kalman predictions and updates", ylabel="Kolmogorov distance")
    axes[1].set(xlabel="seconds on one core, without compilation")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure

"""How a step's time and memory grow with detections, targets, particles and chains."""

from __future__ import annotations

import functools
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxmtt
from benchmarks.pages import DOCS, table
from benchmarks.speed.common import KEY, PARAMS, compiled, memory, race
from benchmarks.speed.scenes import home_ranges

_SIZES = {
    "detections": (150, 1500),
    "targets": (30, 300),
    "particles": (32, 320),
    "chains": (2, 20),
}


def _step(axis: str, size: int) -> tuple[Any, tuple[Any, ...]]:
    """A compiled step and its arguments. Only the size along `axis` departs from the base case."""
    detections = size if axis == "detections" else 1500 if axis == "targets" else 150
    targets = size if axis == "targets" else 30
    model, data, truth = home_ranges(detections, targets)
    slots = int(1.6 * targets)
    if axis == "particles":
        kernel = jaxmtt.pmmh(model, data, size, num_slots=slots)
        state = jax.jit(kernel.init)(PARAMS, KEY)
    else:
        kernel = jaxmtt.collapsed_gibbs(model, data, num_slots=slots)
        state = jax.jit(functools.partial(kernel.init, PARAMS))(associations=truth)
    if axis != "chains":
        return compiled(kernel.step, KEY, state)[0], (KEY, state)
    arguments = jax.random.split(KEY, size), jax.tree.map(lambda x: np.stack([x] * size), state)
    return compiled(jax.vmap(kernel.step), *arguments)[0], jax.device_put(arguments)


def growth() -> str:
    steps = {(axis, size): _step(axis, size) for axis, sizes in _SIZES.items() for size in sizes}
    times = race({key: functools.partial(step, *args) for key, (step, args) in steps.items()}, 8)
    figure, rows = Figure(figsize=(6, 2.6), layout="constrained"), []
    ratios = np.empty((len(_SIZES), 2))
    for i, (axis, (small, large)) in enumerate(_SIZES.items()):
        seconds = times[axis, small], times[axis, large]
        sizes = [memory(steps[axis, size][0]) for size in (small, large)]
        ratios[i] = seconds[1] / seconds[0], sizes[1] / sizes[0]
        rows.append(
            [
                f"{axis.capitalize()}: {small:,} to {large:,}",
                f"{1e3 * seconds[0]:.1f} to {1e3 * seconds[1]:.1f}",
                f"{ratios[i, 0]:.1f}",
                f"{sizes[0] / 2**10:,.0f} to {sizes[1] / 2**10:,.0f}",
                f"{ratios[i, 1]:.1f}",
            ]
        )
    ax, places = figure.subplots(), np.arange(len(_SIZES))
    ax.bar(places - 0.2, ratios[:, 0], 0.4, label="time")
    ax.bar(places + 0.2, ratios[:, 1], 0.4, label="memory")
    ax.axhline(10, color="k", linewidth=0.8, linestyle=":", label="linear")
    ax.set_xticks(places, [f"10× {axis}" for axis in _SIZES])
    ax.set_ylabel("factor")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(DOCS / "images/growth.png", dpi=90)
    return table(["Tenfold", "ms a step", "Factor", "KiB", "Factor"], rows)

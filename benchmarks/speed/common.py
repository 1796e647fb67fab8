"""The paper's scenario, and ways to time things."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxmtt
from jaxmtt.models import Model
from jaxmtt.models.scenario import PAPER_PARAMETERS

PARAMS = dict(PAPER_PARAMETERS)
NUM_SLOTS = 48
KEY = jax.random.key(0)


def paper() -> tuple[Model, jaxmtt.Detections]:
    """150 detections of 30 targets, with the paper's model and priors."""
    data = jaxmtt.read_detections(Path(__file__).parents[2] / "tests/reference/paper.csv")
    return jaxmtt.load_config("paper").build_model(data), data


def compiled(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """`function` compiled for `args`, and the seconds that tracing and compiling took."""
    began = time.perf_counter()
    program = jax.jit(function).lower(*args).compile()
    return program, time.perf_counter() - began


def race(calls: Mapping[Any, Callable[[], Any]], seconds: float = 3.0) -> dict[Any, float]:
    """Each call's median time. They take turns, so other load on the machine slows them alike."""
    times: dict[Any, list[float]] = {name: [] for name in calls}
    end, rounds = time.perf_counter() + seconds, 0
    while rounds < 6 or time.perf_counter() < end:
        for name, call in calls.items():
            began = time.perf_counter()
            jax.block_until_ready(call())
            times[name].append(time.perf_counter() - began)
        rounds += 1
    return {name: float(np.median(each[1:])) for name, each in times.items()}


def memory(program: Any) -> int:
    """The bytes that a compiled program needs for its arguments, results and scratch space."""
    sizes = program.memory_analysis()
    return sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes

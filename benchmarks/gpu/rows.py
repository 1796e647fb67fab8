"""One row for each sampler, device and number of chains.

Eight chains warm up on the CPU, once. Every row goes on from copies of them, in the rounds that
`jaxmtt.sample` would run on its device, so that a row compiles one program.
"""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from scipy import stats

import jaxmtt
from benchmarks.gpu.cases import case_of
from benchmarks.pages import hardware, table
from jaxmtt.inference import chains
from jaxmtt.inference.devices import num_cores
from jaxmtt.inference.gpu_setup import why_no_gpu
from jaxmtt.inference.placement import running_on
from jaxmtt.samplers import Job, Sampler, Settings

_COLUMNS = ["Sampler", "Device", "Chains", "Compiling, s", "ms a step", "Effective draws"]
_COLUMNS += ["A second", "R-hat", "Error over allowed", "Verdict"]
_WARMUP = {"collapsed": 300, "links": 120, "pmmh": 200}
_STARTS, _ROUND_LENGTH, _FEWEST_ROUNDS = 8, 20, 3
# A correct sampler is called wrong once in so many rows.
_ODDS = 1000
_MOST_R_HAT = 1.2


class _Copies(Sampler):
    """Consecutive chains start from one of the warm states."""

    reports_logdensity = True

    def __init__(self, kernel: Any, states: Any) -> None:
        self._kernel, self._states = kernel, jax.device_get(states)

    def start(self, job: Job, settings: Settings, keys: np.ndarray) -> tuple[Settings, Any, Any]:
        copies = len(keys) // _STARTS
        return settings, jax.tree.map(lambda x: np.repeat(x, copies, 0), self._states), None

    def kernel(self, model: Any, data: Any, settings: Settings, shared: Any) -> Any:
        return self._kernel

    def compiles_lightly(self, job: Job, settings: Settings) -> bool:
        return False


def print_rows(seconds: float, failures: list[str]) -> None:
    """The rows that say most come first. Those that are wrong or fail are added to `failures`."""
    device, cpu_chains = jax.default_backend(), _STARTS * math.ceil(num_cores() / _STARTS)
    print(f"jaxmtt {jaxmtt.__version__}. {hardware()}")
    stages = [[("cpu", cpu_chains)]]
    if device == "cpu":
        print(f"JAX finds no GPU: {why_no_gpu()}.")
    else:
        stages = [[(device, 1024), *stages[0]], [(device, 64)], [(device, 8)]]
    print(f"\n{table(_COLUMNS, [])}", flush=True)
    for stage in stages:
        for sampler in _WARMUP:
            for kind, count in stage:
                try:
                    cells = measure(sampler, kind, count, seconds * (2 if kind == "cpu" else 1))
                except Exception as error:  # The other rows are still worth having.
                    cells = [*[""] * 6, f"FAILED: {' '.join(repr(error).split())[:300]}"]
                if cells[-1].startswith(("FAILED", "WRONG")):
                    failures.append(sampler)
                print(f"| {' | '.join([sampler, kind, f'{count:,}', *cells])} |", flush=True)


def measure(sampler: str, device: str, num_chains: int, seconds: float) -> list[str]:
    """A row's cells from "Compiling" on. The first third of its rounds is not counted."""
    job, answers = _warmed(sampler)
    job, times = Job(job.sampler, job.model, job.data), []
    settings = Settings(sampler, num_chains, 0, 1, 1, False, 0, _ROUND_LENGTH)
    with running_on(device):
        run = chains.start(job, settings, np.array([0, num_chains], np.uint32))
        while len(times) < _FEWEST_ROUNDS or sum(times[1:]) < seconds:
            began = time.perf_counter()
            run = chains.advance(job, run)
            times.append(time.perf_counter() - began)
    first = len(times) // 3
    draws = run.draws("posterior", slice(first * _ROUND_LENGTH, None))
    draws = {name: draws[name] for name in answers["mean"]}
    found = jaxmtt.diagnose(draws, _STARTS * (num_chains >= 64)).values()
    ess, r_hat = np.min([x["ess_bulk"] for x in found]), np.max([x["r_hat"] for x in found])
    error, usual = error_over_allowed(draws, answers), np.median(times[first:])
    verdict = "WRONG" if not error <= 1 else "right" if r_hat < _MOST_R_HAT else "too few draws"
    figures = times[0] - usual, 1e3 * usual / _ROUND_LENGTH, ess, ess / sum(times[first:])
    return [*(f"{x:,.{1 * (x < 100)}f}" for x in figures), f"{r_hat:.3f}", f"{error:.2f}", verdict]


def error_over_allowed(draws: Mapping[str, np.ndarray], answers: Mapping[str, Any]) -> float:
    """The largest miss of a posterior mean, as a share of what Monte Carlo error allows.

    Copies of one start are not independent, so the error is that between the starts.
    """
    level, shares = 0.5 / _ODDS / len(draws), []
    for name, values in draws.items():
        means = np.reshape(values, (_STARTS, -1)).mean(axis=1, dtype=float)
        ours = stats.t.isf(level, _STARTS - 1) * stats.sem(means)
        theirs = stats.norm.isf(level) * answers["mcse_mean"][name]
        shares.append(abs(means.mean() - answers["mean"][name]) / np.hypot(ours, theirs))
    return float(np.max(shares))


@functools.cache
def _warmed(sampler: str) -> tuple[Job, dict[str, Any]]:
    model, data, answers = case_of(sampler)
    options = {"num_chains": _STARTS, "num_warmup": _WARMUP[sampler], "progress": False}
    kernel, states = jaxmtt.warm_up(0, model, data, sampler=sampler, device="cpu", **options)
    return Job(_Copies(kernel, states), model, data), answers

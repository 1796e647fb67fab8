"""The study's measurements on one data set."""

from __future__ import annotations

import functools
from typing import Any

import jax
import numpy as np

import jaxmtt
from benchmarks.paper.chains import MODES, NUM_SLOTS, PRIORS, Draws, Problem, Sampler
from jaxmtt.analysis.metrics import ospa
from jaxmtt.models.scenario import PAPER_PARAMETERS
from jaxmtt.rbmcda.smoother import Stops, smooth

CUTOFF = 20.0
TRUE_COUNT = 30
NUM_CHAINS = 2
_REFERENCE_STEPS = 4000
_PARAMETER_STEPS = 13
_PMMH_PARTICLES = 32
_FRACTIONS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)

# By name: particles, extra Gibbs steps, and steps in each chain.
CONTENDERS = {
    "Particle Gibbs, 5 particles": (5, 0, 1600),
    "Particle Gibbs, 5 particles, 5 extra steps": (5, 5, 1600),
    "Particle Gibbs, 100 particles": (100, 0, 160),
    "Particle Gibbs, 100 particles, 5 extra steps": (100, 5, 160),
    f"PMMH, {_PMMH_PARTICLES} particles": (_PMMH_PARTICLES, None, 480),
    "Collapsed Gibbs (default)": (None, None, 1600),
}


@functools.cache
def _sampler(particles: int | None, extra: int | None, estimates: bool = True) -> Sampler:
    kernel = functools.partial(jaxmtt.collapsed_gibbs, num_slots=NUM_SLOTS)
    if particles and extra is None:
        kernel = functools.partial(jaxmtt.pmmh, num_particles=particles, num_slots=NUM_SLOTS)
    elif particles:
        options = {"num_particles": particles, "num_gibbs_steps": extra, "num_slots": NUM_SLOTS}
        kernel = functools.partial(jaxmtt.particle_gibbs, **options)
    return Sampler(kernel, PRIORS if estimates else MODES)


def measure(seed: int) -> dict[str, Any]:
    """Everything that the tables and figures need, as plain values."""
    scenario = jaxmtt.models.paper_scenario(seed)
    problem, result = Problem.of(scenario.data), {}
    for name, estimates in (("estimated", True), ("fixed", False)):
        draws = _sampler(None, None, estimates).run(seed, problem, NUM_CHAINS, _REFERENCE_STEPS)
        kept = slice(_REFERENCE_STEPS // 10, None)
        result[name] = {
            "p_true_count": float(np.mean(draws.num_targets[:, kept] == TRUE_COUNT)),
            "ospa": _mean_ospa(problem, draws, final_positions(scenario, seed)),
            "num_targets": draws.num_targets[:, kept].ravel().tolist(),
            "position": {n: x[:, kept].ravel().tolist() for n, x in draws.position.items()},
        }
    reference = np.array(result["estimated"]["num_targets"])
    result["convergence"] = {}
    for name, (particles, extra, steps) in CONTENDERS.items():
        draws = _sampler(particles, extra).run(1000 + seed, problem, NUM_CHAINS, steps)
        lengths = np.array([int(fraction * steps) for fraction in _FRACTIONS])
        evaluations = _kalman_evaluations(particles, extra, scenario.associations)
        result["convergence"][name] = {
            "distance": [_kolmogorov(draws.num_targets[:, n // 2 : n], reference) for n in lengths],
            "evaluations": (NUM_CHAINS * lengths * evaluations).tolist(),
            "seconds": (NUM_CHAINS * lengths * draws.seconds).tolist(),
        }
    return result


def final_positions(scenario: Any, seed: int) -> np.ndarray:
    """Where every target is at the last detection's time."""
    time, labels = scenario.data.time, scenario.associations
    last = [np.flatnonzero(labels == label)[-1] for label in range(TRUE_COUNT)]
    position, center = np.split(scenario.truth.state[last], 2, axis=1)
    diffusion, rate, _ = PAPER_PARAMETERS.values()
    kept = np.exp(-rate * (time[-1] - time[last]))[:, None]
    spread = diffusion * np.sqrt((1 - kept**2) / (2 * rate))
    return np.random.default_rng([seed, 1]).normal(center + kept * (position - center), spread)


def _kolmogorov(sample: np.ndarray, reference: np.ndarray) -> float:
    counts = np.arange(max(sample.max(), reference.max()) + 1)[:, None]
    return float(np.abs((sample.ravel() <= counts).mean(1) - (reference <= counts).mean(1)).max())


def _kalman_evaluations(particles: int | None, extra: int | None, labels: np.ndarray) -> float:
    """Predictions plus updates in one step, for the true number of live targets."""
    size, live = len(labels), np.maximum.accumulate(labels) + 1
    parameters = 2 * size * _PARAMETER_STEPS
    if particles is None:
        sweep = size * (2 + 4 * (TRUE_COUNT + 3))
        return sweep + NUM_SLOTS * 2 * 3 * (2 * size / TRUE_COUNT) + parameters
    filtering = 2 * particles * float(np.sum(live + 1))
    return (
        filtering if extra is None else filtering + parameters + extra * 2 * (2 * size + TRUE_COUNT)
    )


@jax.jit
def _smooth(problem: Problem, position: dict[str, Any], stops: Stops) -> jax.Array:
    return smooth(problem.model(PRIORS).parts(position), stops)[0]


def _mean_ospa(problem: Problem, draws: Draws, truth: np.ndarray) -> float:
    """The mean over draws of the OSPA of each track's mean position at the last time."""
    size, scores = len(problem.data), []
    num_rounds = draws.associations.shape[1]
    for chain, index in np.ndindex(NUM_CHAINS, num_rounds):
        if index < num_rounds // 10:
            continue
        step = (index + 1) * draws.num_targets.shape[1] // num_rounds - 1
        position = MODES | {name: float(x[chain, step]) for name, x in draws.position.items()}
        labels = draws.associations[chain, index]
        tracks = np.unique(labels)
        # Each track gets one more stop, without a detection, at the last row's time.
        owners = np.concatenate([labels, tracks, np.full(NUM_SLOTS - len(tracks), tracks[-1])])
        order = np.argsort(owners, kind="stable")
        listed = jax.tree.map(lambda leaf, at=order: leaf[at.clip(max=size - 1)], problem.data)
        stops = Stops(listed, np.diff(owners[order], prepend=-1) != 0, order < size)
        means = np.asarray(_smooth(problem, position, stops))
        scores.append(
            ospa(means[(order >= size) & (order < size + len(tracks))], truth, cutoff=CUTOFF)
        )
    return float(np.mean(scores))

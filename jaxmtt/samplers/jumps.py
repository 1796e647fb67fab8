"""Jumps for chains that have settled in different modes.

The chains are compared two thirds into warm-up, and again each time the run has doubled. The first
clusters that are found fix the proposal for good. All this follows from the run's own draws, so a
resumed run jumps as it would have. Chains that never part pay nothing.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmtt.analysis.diagnostics import MIN_ESS, scalars
from jaxmtt.analysis.modes import Weight, clusters, describe, weigh
from jaxmtt.compiling.programs import Program
from jaxmtt.formatting import format_number
from jaxmtt.inference.job import Job
from jaxmtt.inference.run import Run
from jaxmtt.inference.sampler import Estimate
from jaxmtt.inference.settings import Settings
from jaxmtt.mcmc.mode_jump import JumpInfo, Modes, mode_jump
from jaxmtt.mcmc.space import Space
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.rbmcda.path import Path

_PARTICLES = 64
# A jump costs about a third as much as this many steps.
_STEPS_PER_JUMP = 25
_FEWEST_DRAWS = 32
_WIDENING = 1.3
_LEAST_COUNT_STD = 1.0
_PROPOSALS, _RAREST = 256, 1e-4
# Draws are numbered from 0, and jumps from here on.
_FIRST_INDEX = 2**31


class _Found(NamedTuple):
    modes: Modes
    cluster: np.ndarray
    titles: list[str]
    means: dict[str, np.ndarray]
    count_std: np.ndarray
    weights: list[Weight]

    def nearest(self, points: Any, counts: Any) -> np.ndarray:
        """The mode of each of `[N, P]` unconstrained parameters with `[N]` numbers of tracks."""
        unit = np.einsum("kij,nkj->nki", self.modes.inverse_root, points[:, None] - self.modes.mean)
        miscount = (counts[:, None] - self.means["num_targets"]) / self.count_std
        return np.argmin(np.sum(unit**2, axis=2) + miscount**2, axis=1)


def jumped(job: Job, run: Run) -> Run:
    """`run` after the jumps that are due before its next round."""
    if (found := _found(job, run)) is None:
        return run
    settings, states = run.settings, run.states
    steps = np.array([run.num_done, run.num_done + settings.round_length]) * settings.thin
    for index in range(*(steps // _STEPS_PER_JUMP)):
        states, info = _jump_all(job, run, states, found, _FIRST_INDEX + index)
        if run.num_done < settings.num_warmup:
            # A chain that lands in another mode borrows the step sizes that were learned there.
            mode = found.nearest(info.point, info.num_tracks)
            teacher = np.unique(found.cluster, return_index=True)[1][mode]
            is_new = info.is_accepted & (mode != found.cluster)
            pick = np.where(is_new, len(mode) + teacher, np.arange(len(mode)))
            both = states.tuning, run.states.tuning
            states = states._replace(
                tuning=jax.tree.map(lambda *x, i=pick: np.concatenate(x)[i], *both)
            )
    return dataclasses.replace(run, states=states)


def has_jumped_enough(job: Job, run: Run) -> bool:
    """Chains change modes only between rounds. Until they have had many chances, a count that
    never moved may only mean that a rare mode has not yet had its turn."""
    if (found := _found(job, run)) is None:
        return True
    second = sorted(_weights(job, run, found))[-2]
    return second.log_share < np.log(_RAREST) or _num_chances(job, run) >= MIN_ESS


def with_modes(job: Job, run: Run, estimate: Estimate) -> Estimate:
    """`estimate`, with a remark on the modes and their weights if there are several."""
    if (found := _found(job, run)) is None:
        return estimate
    weights = _weights(job, run, found)
    rows = [
        {"description": name, "log_probability": weight.log_share, "log_error": weight.error}
        for name, weight in zip(found.titles, weights, strict=True)
    ]
    shares, errors = np.exp([weight.log_share for weight in weights]), {}
    for name, means in found.means.items():
        between = shares @ (means - shares @ means) ** 2
        errors[name] = float(np.sqrt(between / max(_num_chances(job, run), 1)))
    posterior = run.draws("posterior", run.window(job.num_draws))
    mode = found.nearest(np.concatenate(_points(job, posterior)), posterior["num_targets"].ravel())
    drawn = np.bincount(mode, minlength=len(weights)) / max(len(mode), 1)
    remark, matters = describe(found.titles, weights, drawn)
    kind = "warnings" if matters else "notes"
    remarks: Any = {kind: [*getattr(estimate, kind), remark]}
    summary = {**estimate.summary, "modes": rows}
    return estimate._replace(summary=summary, least_errors=errors, **remarks)


def _num_chances(job: Job, run: Run) -> float:
    window, settings = run.window(job.num_draws), run.settings
    spacing = max(settings.round_length, _STEPS_PER_JUMP / settings.thin)
    return settings.num_chains * (window.stop - window.start) / spacing


def _weights(job: Job, run: Run, found: _Found) -> list[Weight]:
    """They come from the jumps' proposals, which do not depend on where the chains are."""
    if not found.weights:
        indices = _FIRST_INDEX - 1 - np.arange(math.ceil(_PROPOSALS / run.settings.num_chains))
        infos = [_jump_all(job, run, run.states, found, int(index))[1] for index in indices]
        points, counts, log_weight, _ = map(np.concatenate, zip(*infos, strict=True))
        mode = found.nearest(points, counts)
        found.weights.extend(weigh(mode, log_weight.astype(float), len(found.titles)))
    return found.weights


def _found(job: Job, run: Run) -> _Found | None:
    if job.model.cut or not job.model.free or run.settings.num_chains == 1:
        return None
    compared = job.memo.setdefault("clusters", {})
    end = max(2 * run.settings.num_warmup // 3, _FEWEST_DRAWS)
    while end <= run.num_done:
        if end not in compared:
            compared[end] = _compare(job, run.draws("posterior", slice(end // 2, end)))
        if compared[end] is not None:
            return compared[end]
        end *= 2
    return None


def _compare(job: Job, posterior: dict[str, np.ndarray]) -> _Found | None:
    """Ranks would hide a gap, so this compares logarithms wherever the draws are positive."""
    model = job.model
    names, values = zip(
        *scalars({n: posterior[n] for n in ("num_targets", *model.free)}), strict=True
    )
    logs = [np.log(x) if x.min() > 0 else x for x in values[1:]]
    floors = np.append(_LEAST_COUNT_STD, np.zeros(len(logs)))
    features = np.stack([values[0], *logs], axis=-1).astype(float)
    cluster = clusters(features, floors)
    if not cluster.any() or not np.isfinite(features).all():
        return None
    members = [cluster == k for k in range(cluster.max() + 1)]
    means = np.array([features[member].mean(axis=(0, 1)) for member in members])
    telling = 1 + np.argmax((means.var(axis=0) / (features.var(axis=1).mean(axis=0) + 1e-12))[1:])
    titles = [
        f"about {np.median(values[0][member]):.0f} targets with {names[telling]} "
        + format_number(np.median(values[telling][member]))
        for member in members
    ]
    points = _points(job, posterior)
    fits = [_fitted(np.concatenate(points[member])) for member in members]
    by_mode = {n: np.array([x[m].mean() for m in members]) for n, x in scalars(posterior)}
    count_std = np.array([max(values[0][member].std(), _LEAST_COUNT_STD) for member in members])
    modes = Modes(*map(np.array, zip(*fits, strict=True)))
    return _Found(modes, cluster, titles, by_mode, count_std, [])


def _points(job: Job, posterior: dict[str, np.ndarray]) -> np.ndarray:
    """`[chain, draw, P]` on the unconstrained scale."""
    model = job.model

    def points(draws: Any) -> Any:
        return jax.vmap(jax.vmap(lambda position: Space(model, position).point))(draws)

    return np.asarray(Program(points)({name: posterior[name] for name in model.free}), float)


def _fitted(points: np.ndarray) -> tuple[np.ndarray, ...]:
    """A mode's entries of `Modes`. Its correlations are shrunk, since few draws may tell them."""
    cov = np.atleast_2d(np.cov(points.T))
    root = _WIDENING * np.linalg.cholesky(0.9 * cov + np.diag(0.1 * np.diag(cov) + 1e-8))
    return points.mean(axis=0), root, np.linalg.inv(root)


def _jump_all(job: Job, run: Run, states: Any, found: _Found, index: int) -> tuple[Any, JumpInfo]:
    settings = dataclasses.replace(run.settings, num_particles=_PARTICLES)
    shared = found.modes, np.uint32(index)
    return job.holding(run.clutter).map(_jump, settings, (run.keys, states), shared)


def _jump(model: Model, data: Detections, settings: Settings, each: Any, shared: Any) -> Any:
    (key_data, state), (modes, index) = each, shared
    rng_key = jax.random.fold_in(jax.random.wrap_key_data(key_data), index)
    present = state.position, Path(state.associations, state.lifetimes)
    size = settings.num_particles, settings.num_slots
    (position, path), info = mode_jump(rng_key, model, data, present, modes, *size)
    return state._replace(position=position, **path._asdict()), info

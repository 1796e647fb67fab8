"""The filter in plain NumPy: a Python loop over detections, arrays over particles and slots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from benchmarks.yardsticks import model


def log_likelihood(
    time: np.ndarray,
    y: np.ndarray,
    params: Mapping[str, float],
    num_particles: int,
    num_slots: int,
    seeds: Sequence[int],
) -> np.ndarray:
    """One estimate of log p(y | params) per seed."""
    return np.array([_filter(time, y, params, num_particles, num_slots, seed) for seed in seeds])


def _filter(
    time: np.ndarray, y: np.ndarray, params: Mapping[str, float], n: int, num_slots: int, seed: int
) -> float:
    rng = np.random.default_rng(seed)
    rate, range_var, noise_var = model.scalars(params)
    y, birth_var = model.rotate(y)
    p_old, p_new = model.association_prior(len(y), num_slots)
    decays = np.exp(-rate * np.diff(time, prepend=time[0])).astype(np.float32)
    # [moment, axis, particle, slot] for the centre c and the offset d = position - centre.
    # An unused slot holds the birth density, which is stationary: a birth is a plain update.
    state = np.zeros((5, 2, n, num_slots), np.float32)
    state[2], state[4] = birth_var[:, None, None], range_var
    particle, count = np.arange(n), np.zeros(n, int)
    weight, total = np.full(n, 1 / n, np.float32), 0.0

    for k, a in enumerate(decays):
        c, d, cc, cd, dd = state[..., : count.max() + 1]
        d *= a
        cd *= a
        dd[:] = range_var + a * a * (dd - range_var)

        residual, variance = y[k][:, None, None] - c - d, cc + 2 * cd + dd + noise_var
        # The floor keeps clear of subnormal numbers, which are slow.
        exponent = np.maximum(-0.5 * (residual**2 / variance).sum(axis=0), -60)
        density = np.exp(exponent) / (2 * np.pi * np.sqrt(variance[0] * variance[1]))
        slots, live = np.arange(density.shape[1]), count[:, None]
        prior = (slots < live) * p_old[k, live] + (slots == live) * p_new[k, live]
        cumulative = np.cumsum(prior * density, axis=1)
        evidence = cumulative[:, -1]

        slot = (cumulative < ((1 - rng.random(n, np.float32)) * evidence)[:, None]).sum(axis=1)
        count += slot == count

        at = np.s_[..., particle, slot]
        cy, dy, error = cc[at] + cd[at], cd[at] + dd[at], residual[at]
        state[at] += np.array([cy * error, dy * error, -cy * cy, -cy * dy, -dy * dy]) / variance[at]

        weight *= evidence
        total += float(np.log(weight.sum()))
        weight /= weight.sum()
        if n * (weight @ weight) > 4:
            parent = rng.choice(n, n, p=weight)
            state, count, weight[:] = state.take(parent, axis=2), count[parent], 1 / n
    return total

"""Parameters drawn from their priors are recovered from scans in clutter, with honest intervals."""

import jax
import numpy as np
import pytest
from scipy.stats import binom

import jaxmtt
from jaxmtt import Detections, models

SCENES, SCANS, ROWS, WARMUP, DRAWS = 60, 25, 384, 150, 250
HALF_WIDTH, BIRTH_STD = 50.0, 20.0
PRIORS = {
    "detection_probability": models.Uniform(0.6, 0.98),
    "survival_probability": models.Uniform(0.8, 0.99),
    "clutter_rate": models.LogNormal(3.0, 0.3),
    "birth_rate": models.LogNormal(0.3, 0.3),
    "noise_std": models.LogNormal(0.7, 0.4),
    "diffusion": models.LogNormal(0.3, 0.4),
    "velocity_std": models.LogNormal(1.5, 0.3),
}


def build(p):
    rates = [p[name] for name in ("birth_rate", "clutter_rate")]
    chances = [p[name] for name in ("detection_probability", "survival_probability")]
    return models.Parts(
        models.ConstantVelocity(p["diffusion"]),
        models.LinearSensor(p["noise_std"]),
        models.GaussianBirth([0.0] * 4, [BIRTH_STD**2] * 2 + [p["velocity_std"] ** 2] * 2),
        models.Scans(*rates, *chances, initial_targets=3.0),
        models.UniformClutter(-HALF_WIDTH, HALF_WIDTH),
    )


def simulate(rng, p):
    """A target's state, `[position, velocity]`, is drawn at its first detection."""
    root = p["diffusion"] * np.linalg.cholesky([[1 / 3, 1 / 2], [1 / 2, 1]])
    rows = []
    for scan in range(SCANS):
        clutter = rng.uniform(-HALF_WIDTH, HALF_WIDTH, (rng.poisson(p["clutter_rate"]), 2))
        rows += [(scan, *point) for point in clutter]
        for _ in range(rng.poisson(p["birth_rate"] + 3 * (scan == 0))):
            state = None
            for now in range(scan, min(scan + rng.geometric(1 - p["survival_probability"]), SCANS)):
                if state is not None:
                    state = [[1, 1], [0, 1]] @ state + root @ rng.normal(size=(2, 2))
                if rng.random() < p["detection_probability"]:
                    if state is None:
                        state = rng.normal(0, [[BIRTH_STD], [p["velocity_std"]]], (2, 2))
                    rows.append((now, *rng.normal(state[0], p["noise_std"])))
    table = np.array(sorted(rows))
    data = Detections.from_arrays(table[:, 0], table[:, 1:], scan=table[:, 0], num_scans=SCANS)
    return data.pad(ROWS)


@pytest.mark.study
def test_intervals_are_calibrated():
    model, rng = models.Model(PRIORS, build), np.random.default_rng(0)

    @jax.jit
    def chain(key, data):
        kernel = jaxmtt.collapsed_gibbs(model, data, num_slots=31, num_warmup=WARMUP)

        def step(state, key):
            state, info = kernel.step(key, state)
            return state, (state.position, info.overflow)

        keys = jax.random.split(key, WARMUP + DRAWS + 2)
        return jax.lax.scan(step, kernel.init(model.draw_prior(keys[0]), keys[1]), keys[2:])[1]

    results = []
    for truth_key, key in jax.random.split(jax.random.key(0), (SCENES, 2)):
        truth = {name: float(value) for name, value in model.draw_prior(truth_key).items()}
        draws, overflow = jax.device_get(chain(key, simulate(rng, truth)))
        assert overflow[WARMUP:].mean() < 1e-3
        kept = {name: x[WARMUP:] for name, x in draws.items()}
        results.append([(truth[n], kept[n].mean(), np.mean(kept[n] < truth[n])) for n in PRIORS])

    failed = []
    for name, (truth, mean, rank) in zip(PRIORS, np.transpose(results, (1, 2, 0)), strict=True):
        covered = {level: np.sum(np.abs(rank - 0.5) < level / 2) for level in (0.5, 0.9)}
        error = np.sqrt(np.mean((mean - truth) ** 2)) / truth.std()
        print(f"{name}: {covered[0.5]} and {covered[0.9]} of {SCENES} covered; error {error:.2f}")
        for level, count in covered.items():
            low, high = binom.interval(0.999, SCENES, level)
            failed += [f"{name} at {level}"] * (not low <= count <= high)
        # Returning the prior would be calibrated too. A few births say little about their rate.
        failed += [f"{name} not learned"] * bool(error > 0.85 and name != "birth_rate")
    assert not failed

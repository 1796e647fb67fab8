"""`log_joint` against dense Gaussians and the priors' generative definitions."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import stats

import jaxmtt
from tests.cases import ALL_CASES, case, quick_jit
from tests.oracles.checks import assert_mean

EXACT_CASES = [name for name in ALL_CASES if name != "lifetimes"]


@pytest.mark.parametrize("name", EXACT_CASES)
def test_every_partition_matches_the_oracle(x64, name):
    problem = case(name)
    oracle = problem.oracle
    # Also a track that crosses groups, and clutter whether or not the model has any.
    labels = np.vstack([oracle.partitions, np.zeros((1, problem.size), int)])
    expected = np.append(oracle.joints, oracle.joint(labels[-1]))
    if oracle.box is None:
        labels, expected = np.vstack([labels, -np.ones_like(labels[0])]), np.append(expected, 0)
    # Labels are arbitrary, and those of the padding are ignored.
    labels = np.pad(
        np.where(labels < 0, -1, 90 - 7 * labels), ((0, 0), (0, problem.padding)), "edge"
    )
    found = quick_jit(jax.vmap(lambda z: jaxmtt.log_joint(problem.model, {}, problem.data, z)))(
        labels
    )
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(found, np.log(expected), rtol=0, atol=1e-8)


def test_lifetimes_integrate_out(x64):
    problem, rng = case("lifetimes"), np.random.default_rng(0)
    oracle, density = problem.oracle, stats.gamma(2, scale=problem.params["scale"])
    picked = rng.choice(len(oracle.partitions), 8, replace=False, p=oracle.posterior)
    lifetimes = density.rvs((4000, len(problem.data)), rng)

    def log_joint(labels, lifetimes):
        return jaxmtt.log_joint(problem.model, {}, problem.data, labels, lifetimes)

    every_pair = quick_jit(jax.vmap(jax.vmap(log_joint, (0, None)), (None, 0)))
    found = every_pair(problem.pad(oracle.partitions[picked]), lifetimes)
    found -= density.logpdf(lifetimes[:, : problem.size]).sum(axis=1, keepdims=True)
    assert_mean(np.exp(found) / oracle.joints[picked], 1.0, reference_error=1e-8)


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("scans", "timeout") else pytest.param(name, marks=pytest.mark.study)
        for name in EXACT_CASES
    ],
)
def test_gradient_matches_finite_differences_of_the_oracle(x64, name):
    problem, step = case(name), 1e-5
    oracle, params = problem.oracle, problem.params
    possible = oracle.partitions[oracle.joints > 0]
    chosen = possible[np.linspace(0, len(possible) - 1, 4).astype(int)]

    def log_joint(params, value, labels):
        return jaxmtt.log_joint(problem.model, params, problem.data.replace(value=value), labels)

    gradient = quick_jit(jax.vmap(jax.grad(log_joint, (0, 1)), (None, None, 0)))
    by_params, by_value = gradient(params, problem.data.value, problem.pad(chosen))

    def slopes(up, down):
        return [np.log(up.joint(labels) / down.joint(labels)) / (2 * step) for labels in chosen]

    for key, value in params.items():
        ends = [problem.exact(**params | {key: value + change}) for change in (step, -step)]
        np.testing.assert_allclose(by_params[key], slopes(*ends), atol=1e-6, err_msg=key)
    for row, axis in np.ndindex(oracle.value.shape):
        change = np.zeros(oracle.value.shape)
        change[row, axis] = step
        moved = [oracle.data | {"value": oracle.value + c} for c in (change, -change)]
        ends = [dataclasses.replace(oracle, data=data) for data in moved]
        np.testing.assert_allclose(by_value[:, row, axis], slopes(*ends), atol=1e-6)
    assert np.all(np.asarray(by_value)[:, problem.size :] == 0)


def test_float64_is_not_spoilt_by_an_earlier_use_of_the_data_in_float32():
    data = case("plain").data
    single = jax.jit(lambda: data.on_device().value)
    single()
    with jax.enable_x64(True):
        np.testing.assert_array_equal(jax.jit(lambda: data.on_device().value)(), data.value)

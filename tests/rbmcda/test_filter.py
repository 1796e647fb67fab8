"""The filter against enumeration and against the reference answers."""

import jax
import numpy as np
import pytest

import jaxmtt
from tests.cases import ALL_CASES, case, quick_jit, reference
from tests.oracles.checks import assert_mean
from tests.oracles.posterior import num_tracks


def run_many(num_runs, model, params, data, num_particles, **options):
    """Each run's log likelihood, overflow, weights and histories."""

    def run(rng_key):
        result = jaxmtt.run_filter(rng_key, model, params, data, num_particles, **options)
        return result.log_likelihood, result.overflow, result.weights, result.paths().associations

    keys = jax.random.split(jax.random.key(0), num_runs)
    return map(np.asarray, quick_jit(lambda keys: jax.lax.map(run, keys), level=1)(keys))


def assert_unbiased(log_estimates, weights, labels, log_likelihood, p_num_targets):
    """The estimate of p(data, K = k) is unbiased for each k, and so is their sum."""
    ratios = np.exp(log_estimates - log_likelihood)
    common = np.flatnonzero(p_num_targets > 0.01)
    shares = np.einsum("rp,rpk->rk", weights, num_tracks(labels)[..., None] == common)
    # A count whose histories all fit among the particles is exact, but for rounding.
    expected = np.append(1, p_num_targets[common])
    assert_mean(np.c_[ratios, ratios[:, None] * shares], expected, reference_error=1e-12)


ALWAYS = [("scans", "optimal"), ("timeout", "optimal"), ("fixed_number", "multinomial")]
GRID = [
    pytest.param(name, scheme, marks=() if (name, scheme) in ALWAYS else pytest.mark.study)
    for name in ALL_CASES
    for scheme in ["optimal", "multinomial"]
] + [("plain", "lookahead")]


@pytest.mark.parametrize(("name", "resampling"), GRID)
def test_filter_matches_enumeration(x64, name, resampling):
    problem = case(name)
    options = {"num_slots": problem.num_slots, "resampling": resampling}
    estimates, overflow, weights, labels = run_many(
        3000, problem.model, {}, problem.data, 8, **options
    )
    oracle = problem.oracle
    p_num_targets = np.bincount(num_tracks(oracle.partitions), oracle.posterior)
    assert overflow.max() == 0
    assert_unbiased(estimates, np.nan_to_num(weights), labels, oracle.log_likelihood, p_num_targets)


def test_filter_matches_tiny(x64):
    model, data, answers = reference("tiny")
    fixed = answers["fixed"]
    estimates, _, weights, labels = run_many(3000, model, fixed["at"], data, 6)
    p_num_targets = np.array([0, *fixed["p_num_targets"].values()])
    assert_unbiased(estimates, weights, labels, fixed["log_likelihood"], p_num_targets)


def test_filter_with_room_for_every_history_is_exact(x64):
    problem = case("animals")
    oracle = problem.oracle
    estimates, _, weights, labels = run_many(1, problem.model, {}, problem.data, 4096)
    held = weights[0] > 0
    found = np.zeros(len(oracle.partitions))
    np.add.at(found, oracle.index(labels[0, held, : problem.size]), weights[0, held])
    np.testing.assert_allclose(found, oracle.posterior, atol=1e-10)
    np.testing.assert_allclose(estimates[0], oracle.log_likelihood, rtol=0, atol=1e-8)


def test_default_filter_converges_when_lifetimes_are_random():
    """With one draw of the lifetimes for each history, the error stays near 0.2."""
    problem = case("lifetimes")
    estimates, *_ = run_many(40, problem.model, {}, problem.data, 1024)
    assert_mean(np.exp(estimates - problem.oracle.log_likelihood), 1.0)
    assert np.std(estimates) < 2 / np.sqrt(1024)


@pytest.mark.parametrize("double", [False, True])
def test_filter_matches_paper(double):
    model, data, answers = reference("paper")
    fixed = answers["fixed"]

    @jax.jit
    def estimate(rng_key):
        return jaxmtt.log_likelihood(rng_key, model, fixed["at"], data, 200, num_slots=48)

    with jax.enable_x64(double):
        estimates = np.array([estimate(jax.random.key(seed)) for seed in range(40)])
    assert estimates.dtype == (np.float64 if double else np.float32)
    print(f"standard deviation {estimates.std():.2f}")
    assert_mean(np.exp(estimates - fixed["log_likelihood"]), 1.0, fixed["log_likelihood_se"])
    # The mean of a noisy estimate would pass on its noise alone.
    assert abs(estimates.mean() - fixed["log_likelihood"]) < 1


@pytest.mark.slow
def test_the_lookahead_sharpens_the_estimate_on_paper_and_ignores_padding(x64):
    model, data, answers = reference("paper")
    fixed, options = answers["fixed"], {"num_slots": 48, "resampling": "lookahead"}
    estimates, *_ = run_many(60, model, fixed["at"], data, 32, **options)
    assert_mean(np.exp(estimates - fixed["log_likelihood"]), 1.0, fixed["log_likelihood_se"])
    assert estimates.std() < 1  # It is above 2 without the lookahead.
    padded, *_ = run_many(60, model, fixed["at"], data.pad(170), 32, **options)
    np.testing.assert_allclose(padded, estimates, rtol=0, atol=1e-8)


def test_the_lookahead_is_refused_for_other_priors():
    problem = case("scans")
    with pytest.raises(jaxmtt.InputError, match="use another resampling"):
        run_many(1, problem.model, {}, problem.data, 4, resampling="lookahead")


def test_too_few_slots_are_reported():
    problem, key = case("plain"), jax.random.key(0)
    oracle, arguments = problem.oracle, (problem.model, {}, problem.data, 512)

    @quick_jit
    def run(key):
        result = jaxmtt.run_filter(key, *arguments, num_slots=3)
        return (
            result.log_likelihood,
            result.overflow,
            jaxmtt.log_likelihood(key, *arguments, num_slots=3),
        )

    truncated, overflow, refused = run(key)
    fits = oracle.posterior[num_tracks(oracle.partitions) <= 3].sum()
    np.testing.assert_allclose(truncated, oracle.log_likelihood + np.log(fits), atol=1e-4)
    # The report is a running estimate, made before later detections are seen.
    assert 0.5 < overflow / (1 - fits) < 2
    assert np.isnan(refused)

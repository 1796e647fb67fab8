import numpy as np
import pytest
from scipy import stats

from jaxmtt.analysis import hierarchy

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


def test_the_mean_has_the_posterior_of_the_joint_density_summed_over_a_fine_grid():
    estimates, errors = np.array([0.1, 0.9, -0.4, 0.3]), np.array([0.05, 0.6, 0.2, 0.1])
    mean = np.linspace(-12, 12, 2401)
    spread = stats.halfcauchy.ppf((np.arange(400) + 0.5) / 400, scale=0.7)
    joint = stats.norm.pdf(estimates, mean[:, None, None], np.hypot(errors, spread[:, None]))
    density = joint.prod(axis=2).sum(axis=1)
    exact = np.interp(LEVELS, (density.cumsum() - density / 2) / density.sum(), mean)
    found = np.quantile(hierarchy.mean_quantiles(estimates, errors, 0.7), LEVELS)
    np.testing.assert_allclose(found, exact, atol=2e-3)


def test_movies_known_exactly_give_students_t_when_the_prior_is_flat():
    estimates = 1e-3 * np.array([1.0, 2.5, 1.7, 3.1, 0.4, 2.0])
    scale = np.sqrt(np.sum((estimates - estimates.mean()) ** 2) / (6 * 4))
    exact = stats.t.ppf(LEVELS, 4, estimates.mean(), scale)
    found = np.quantile(hierarchy.mean_quantiles(estimates, np.zeros(6), 1.0), LEVELS)
    np.testing.assert_allclose(found, exact, atol=0.01 * scale)


def test_a_difference_treats_its_two_sides_as_independent():
    size = len(hierarchy.mean_quantiles(np.arange(3.0), np.ones(3), 1.0))
    normal = stats.norm.ppf((np.arange(size) + 0.5) / size)
    found = np.quantile(hierarchy.differences(1 + 3 * normal, 4 * normal), LEVELS)
    exact = stats.norm.ppf(LEVELS, 1, 5)
    error = np.sqrt(0.05 * 0.95 / size) / stats.norm.pdf(exact[0], 1, 5)  # Of random draws.
    np.testing.assert_allclose(found, exact, atol=error)


def test_outliers_are_found_even_in_pairs_and_seldom_among_movies_that_are_alike():
    rng, errors = np.random.default_rng(0), np.full(12, 0.05)
    alike = rng.normal(0, 0.1, (300, 12))
    alarms = sum(hierarchy.outliers(movies, errors, 1.0).any() for movies in alike)
    assert alarms <= stats.binom.ppf(0.999, 300, 0.02)
    alike[0, [3, 7]] = 1.0
    assert np.flatnonzero(hierarchy.outliers(alike[0], errors, 1.0)).tolist() == [3, 7]
    errors[3] = 2.0  # A movie that claims little is no surprise.
    assert np.flatnonzero(hierarchy.outliers(alike[0], errors, 1.0)).tolist() == [7]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_fewer_than_four_movies_have_no_outlier(count):
    assert not hierarchy.outliers(100.0 ** np.arange(count), np.full(count, 0.01), 1.0).any()

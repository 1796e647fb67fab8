"""Pooling, on simulated posteriors of the movies."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

from jaxmtt.workflow.experiment.comparison import compare

CONDITIONS = {f"m{i}": "ab"[i // 6] for i in range(12)}


def figure(name, center, error, back, unit=""):
    return (
        name,
        *back(center + error * stats.norm.ppf([0.5, 0.05, 0.95])),
        unit,
        1e9,
        False,
        False,
    )


def test_without_a_true_difference_its_interval_holds_zero_though_the_movies_vary():
    """The movies vary three times as much as each is unsure, so ignoring that would cover 40%."""
    rng, count = np.random.default_rng(0), 100
    errors = rng.uniform(0.05, 0.15, (12, count))
    centers = rng.normal(rng.normal(logit(0.3), 0.3, errors.shape), errors)
    figures = {
        movie: [figure(f"share[{k}]", centers[i, k], errors[i, k], expit) for k in range(count)]
        for i, movie in enumerate(CONDITIONS)
    }
    found = compare(figures, CONDITIONS)
    fewest = stats.binom.ppf(0.001, count, 0.9)
    assert np.sum(found.differences.verdict == "no clear difference") >= fewest
    first = found.conditions.query("condition == 'a'")
    assert np.sum((first.low < 0.3) & (first.high > 0.3)) >= fewest
    # Student's t with the sample's own spread is the narrowest that is honest.
    student = 2 * stats.t.ppf(0.95, 5) * stats.sem(centers[:6])
    assert 1 < np.median((logit(first.high) - logit(first.low)) / student) < 1.2


@pytest.mark.parametrize(
    ("name", "back"), [("state_fraction", expit), ("speed", np.exp), ("bias", np.asarray)]
)
def test_each_quantity_is_pooled_on_its_own_scale(name, back):
    centers = np.repeat([-2.0, 2.0], 6) + np.tile([-1, 0, 1], 4)
    figures = {m: [figure(name, x, 0.1, back)] for m, x in zip(CONDITIONS, centers, strict=True)}
    found = compare(figures, CONDITIONS)
    np.testing.assert_allclose(found.conditions["median"], back([-2.0, 2.0]), rtol=1e-3)
    difference = found.differences.iloc[0]
    assert (difference.condition, difference.reference, difference.verdict) == ("b", "a", "higher")
    assert difference.low < back(2.0) - back(-2.0) < difference.high
    assert difference.probability_greater > 0.99


def test_movies_with_other_states_or_units_are_left_out_and_named():
    figures = {
        movie: [figure(f"state_fraction[{k}]", 0.1 * i, 0.1, expit) for k in range(2 + (i == 1))]
        + [figure("speed", 0.0 + 7 * (i == 8), 0.1, np.exp, "nm" if i == 8 else "µm")]
        + [figure("held", 1e-3 * i, 0.0, np.exp)]
        for i, movie in enumerate(CONDITIONS)
    }
    found = compare(figures, CONDITIONS)
    assert set(found.conditions.quantity) == {"state_fraction[0]", "state_fraction[1]", "speed"}
    assert found.conditions.query("quantity == 'speed'").high.max() < 1.2
    assert [doubt[:6] for doubt in found.doubts] == ["In m1,", "In m8,"]
    assert (~found.estimates.is_comparable).sum() == 4

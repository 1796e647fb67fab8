import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from jaxmtt.analysis.diagnostics import diagnose, ess, is_converged
from jaxmtt.errors import InputError


def autoregression(rho, shape):
    return lfilter([1.0], [1.0, -rho], np.random.default_rng(0).normal(size=shape))


CASES = {
    "independent": autoregression(0.0, (4, 500)),
    "sticky, odd length": autoregression(0.95, (4, 1001)),
    "antithetic": autoregression(-0.6, (2, 300)),
    "shifted": autoregression(0.5, (4, 200)) + np.arange(4)[:, None],
    "scaled": autoregression(0.5, (4, 200)) * np.arange(1, 5)[:, None],
    "count": np.round(autoregression(0.8, (8, 400))).astype(int),
    "rare count": 7 + (autoregression(0.8, (4, 400)) > 3),
}


@pytest.mark.parametrize("draws", CASES.values(), ids=CASES)
def test_matches_arviz(draws):
    with warnings.catch_warnings(action="ignore"):
        import arviz

        expected = {
            "r_hat": arviz.rhat(draws),
            "ess_bulk": arviz.ess(draws, method="bulk"),
            "ess_tail": arviz.ess(draws, method="tail", prob=(0.05, 0.95)),
            "mcse_mean": arviz.mcse(draws, method="mean"),
        }
    expected = {name: float(value) for name, value in expected.items()}
    assert diagnose({"x": draws})["x"] == pytest.approx(expected, rel=1e-6)
    assert ess(draws) == pytest.approx(expected["ess_bulk"], rel=1e-6)


def test_a_certain_count_is_converged():
    assert is_converged(diagnose({"n": np.full((4, 100), 3)}))


@pytest.mark.parametrize("values", [[3, 3, 3, 4], [3, 4]])
def test_chains_stuck_at_different_counts_are_not(values):
    result = diagnose({"n": np.repeat(np.array(values)[:, None], 1000, axis=1)})
    assert result["n"]["r_hat"] == np.inf
    assert not is_converged(result)


def test_one_chain_is_judged_by_its_halves():
    draws = autoregression(0.0, (1, 4000))
    assert is_converged(diagnose({"x": draws}))
    assert not is_converged(diagnose({"x": draws + np.linspace(0, 2, 4000)}))
    assert not is_converged(diagnose({"x": np.full((1, 4000), 0.3)}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("num_draws", range(8))
def test_very_few_draws_never_converge(num_draws):
    assert not is_converged(diagnose({"x": np.random.default_rng(0).normal(size=(4, num_draws))}))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_bad_draw_spoils_only_its_own_entry(bad):
    draws = np.random.default_rng(0).normal(size=(4, 1000, 2))
    draws[2, 17, 1] = bad
    result = diagnose({"x": draws})
    assert is_converged({"x[0]": result["x[0]"]})
    assert np.isnan(list(result["x[1]"].values())).all()
    assert not is_converged(result)


@pytest.mark.parametrize(
    "change", [{"r_hat": 1.01}, {"ess_bulk": 399.9}, {"ess_tail": 399.9}, {"r_hat": None}]
)
def test_each_threshold_binds(change):
    good = {"r_hat": 1.0099, "ess_bulk": 400, "ess_tail": 400}
    assert is_converged({"x": good})
    assert not is_converged({"x": good, "y": good | change})


def test_draws_need_a_chain_axis():
    with pytest.raises(InputError, match=r"\[chain, draw"):
        diagnose({"x": np.zeros(10)})

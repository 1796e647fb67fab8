"""Parameter priors against SciPy."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxmtt import InputError
from jaxmtt import models as m
from tests.cases import quick_jit
from tests.oracles.checks import LEVEL

PAIRS = [
    (m.Gamma(2, mode=15.0), stats.gamma(2, scale=15)),
    (m.Gamma(3.5, mode=1.0), stats.gamma(3.5, scale=0.4)),
    (m.LogNormal(3.0, 0.7), stats.lognorm(0.7, scale=3)),
    (m.HalfNormal(2.0), stats.halfnorm(scale=2)),
    (m.Normal(-1.0, 3.0), stats.norm(-1, 3)),
    (m.Uniform(-2.0, 5.0), stats.uniform(-2, 7)),
    (m.Beta(0.8, 4), stats.beta(0.8, 4)),
]


@pytest.mark.parametrize(("prior", "exact"), PAIRS, ids=[type(p).__name__ for p, _ in PAIRS])
def test_density_transform_and_draws(x64, prior, exact):
    values = exact.ppf(np.linspace(1e-4, 1 - 1e-4, 50))

    @quick_jit
    def run(values, keys):
        free = prior.unconstrain(values)
        back, slope = jax.vmap(jax.value_and_grad(prior.constrain))(free)
        draws = jax.vmap(prior.draw)(keys)
        return prior.log_density(values), back, slope, prior.log_jacobian(free), draws

    log_density, back, slope, log_jacobian, draws = run(
        values, jax.random.split(jax.random.key(0), 5000)
    )
    np.testing.assert_allclose(log_density, exact.logpdf(values), atol=1e-9)
    np.testing.assert_allclose(back, values, rtol=1e-9)
    np.testing.assert_allclose(log_jacobian, np.log(slope), atol=1e-9)
    assert stats.kstest(np.asarray(draws), exact.cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: m.Gamma(2), "either mode or scale"),
        (lambda: m.Gamma(1, mode=2.0), "shape - 1 must be positive"),
        (lambda: m.LogNormal(1.0, np.nan), "log_std must be positive"),
        (lambda: m.Uniform(1.0, 1.0), "high - low must be positive"),
    ],
)
def test_impossible_arguments_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()

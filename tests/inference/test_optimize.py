import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import minimize_scalar

import jaxmtt
from jaxmtt import InputError, JaxmttWarning
from tests import walkers
from tests.walkers import DATA, MODEL, oracle


@pytest.fixture(autouse=True)
def quick():
    with walkers.quick_compilation():
        yield


def exact(objective):
    """The maximiser, and the objective as a function of the diffusion."""

    def value(q):
        return oracle(q).log_likelihood + (objective == "posterior") * walkers.log_prior(q)

    return minimize_scalar(lambda q: -value(q), bounds=(0.1, 3), options={"xatol": 1e-3}).x, value


def test_finds_the_maximum_of_the_exact_likelihood():
    # With a particle for each of the 203 partitions, the filter and its gradient are exact.
    found = jaxmtt.optimize(0, MODEL, DATA, objective="likelihood", num_particles=203)
    best, value = exact("likelihood")
    assert found.converged
    assert found.position["diffusion"] == pytest.approx(best, rel=5e-3)
    assert found.log_likelihood == pytest.approx(value(best), abs=1e-3)
    assert found.history.shape == (200,)


@pytest.mark.study
@pytest.mark.parametrize(
    "options",
    [
        {"num_particles": 16, "num_slots": 1},
        {"num_particles": 203, "optimizer": optax.lbfgs(), "num_steps": 12},
    ],
    ids=["noisy, with too few slots", "line search"],
)
def test_finds_the_posterior_mode(options):
    found = jaxmtt.optimize(0, MODEL, DATA, **options)
    best, value = exact("posterior")
    assert found.converged
    # A seventh of a posterior standard deviation; the likelihood's maximum is further away.
    assert value(float(found.position["diffusion"])) > value(best) - 0.01
    assert value(exact("likelihood")[0]) < value(best) - 0.01


def test_a_step_to_where_the_objective_is_not_finite_is_reported():
    leap = optax.scale_by_schedule(lambda count: jnp.where(count < 3, -0.1, 1e9))
    with pytest.warns(JaxmttWarning, match="stopped at step 4.*not finite at diffusion"):
        found = jaxmtt.optimize(0, MODEL, DATA, leap, num_particles=1)
    assert not found.converged
    assert len(found.history) == 4
    assert np.isfinite([found.log_likelihood, found.position["diffusion"]]).all()


@pytest.mark.study
def test_too_few_steps_are_reported_and_the_position_starts_a_sampler():
    with pytest.warns(JaxmttWarning, match="not converged"):
        found = jaxmtt.optimize(0, MODEL, DATA, num_steps=4, initial_position={"diffusion": 300.0})
    assert not found.converged
    options = {"num_warmup": 0, "num_draws": 4, "sampler": "pmmh", "num_particles": 4}
    with pytest.warns(JaxmttWarning):
        fit = jaxmtt.sample(0, MODEL, DATA, initial_position=found.position, **options)
    assert np.all(fit.posterior["diffusion"][:, 0] > 50)


@pytest.mark.study
def test_a_start_without_a_finite_objective_is_refused():
    with pytest.raises(InputError, match="not finite at diffusion = nan"):
        jaxmtt.optimize(0, MODEL, DATA, initial_position={"diffusion": -1.0}, num_particles=1)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MODEL, {"objective": "mode"}, "posterior or likelihood"),
        (MODEL, {"num_steps": 0}, "num_steps"),
        (MODEL, {"initial_position": {"speed": 1.0}}, "no parameter 'speed'"),
        (MODEL.with_priors(diffusion=1.0), {}, "no free parameter"),
    ],
)
def test_bad_arguments_are_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        jaxmtt.optimize(0, model, DATA, **options)

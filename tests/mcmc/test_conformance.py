"""What every kernel owes to a larger JAX program."""

import functools
import re

import blackjax
import chex
import jax
import numpy as np
import pytest

import jaxmtt
from jaxmtt import Detections, models
from tests import walkers
from tests.cases import quick_jit

KERNELS = {
    "collapsed": jaxmtt.collapsed_gibbs,
    "pgibbs": functools.partial(jaxmtt.particle_gibbs, num_particles=3),
    "pmmh": functools.partial(jaxmtt.pmmh, num_particles=3),
    "nuts": functools.partial(
        jaxmtt.collapsed_gibbs, parameter_step=jaxmtt.mcmc.blackjax_step(blackjax.nuts)
    ),
}
STEPS = 20
pytestmark = pytest.mark.parametrize("layout", ["both"], indirect=True)


def study(*values):
    return pytest.param(*values, marks=pytest.mark.study)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def chains(name, model):
    """Chains under `vmap`, run by BlackJAX's own `scan`, as a function of keys and data."""

    def chain(rng_key, data):
        kernel = KERNELS[name](model, data, num_warmup=5)
        return blackjax.util.run_inference_algorithm(
            rng_key, kernel, STEPS, initial_position=model.draw_prior(rng_key)
        )[1]

    return lambda keys, data: jax.vmap(chain, (0, None))(keys, data)


@pytest.mark.parametrize("precision", ["float32", study("float64")])
@pytest.mark.parametrize("name", ["collapsed", slow("pgibbs"), slow("pmmh"), study("nuts")])
def test_runs_under_every_transformation_and_is_traced_once(name, precision):
    data = walkers.DATA
    other = Detections.from_arrays(2 * data.time, 3 * data.value[::-1])
    chex.clear_trace_counter()
    with jax.enable_x64(precision == "float64"):
        run = quick_jit(chex.assert_max_traces(chains(name, walkers.MODEL), n=1))
        keys = jax.random.split(jax.random.key(0), 3)[np.array([0, 1, 0])]
        (states, info), (_, other_info) = jax.device_get((run(keys, data), run(keys, other)))
    for leaf in jax.tree.leaves((states, info)):
        assert leaf.shape[:2] == (3, STEPS)
        assert leaf.dtype.kind != "f" or (leaf.dtype == precision and np.isfinite(leaf).all())
        np.testing.assert_allclose(leaf[0], leaf[2], rtol=1e-4)
    assert np.all(np.ptp(states.position["diffusion"], axis=1) > 0)
    assert not np.allclose(info.logdensity[0], info.logdensity[1])
    assert not np.allclose(info.logdensity, other_info.logdensity)


def preset(name):
    rng = np.random.default_rng(0)
    value = rng.uniform(10, 80, (12, 1 if name == "bearings" else 2))
    data = Detections.from_arrays(np.arange(12) // 3, value)
    return getattr(models, name)(data, **({"max_range": 100.0} if name == "bearings" else {})), data


@pytest.mark.parametrize(
    ("preset_name", "name"),
    [
        *(("home_range", name) for name in ("collapsed", "pgibbs", "pmmh")),
        study("home_range", "nuts"),
        *(study("tracking", name) for name in ("collapsed", "pgibbs", "pmmh")),
        *(study(preset, name) for preset in ("radar", "bearings") for name in ("pgibbs", "pmmh")),
    ],
)
@pytest.mark.slow
def test_lowers_for_cuda_without_callbacks_or_linear_algebra(preset_name, name):
    model, data = preset(preset_name)
    keys = jax.random.split(jax.random.key(0), 4)
    exported = jax.export.export(jax.jit(chains(name, model)), platforms=["cuda"])(keys, data)
    module = exported.mlir_module()
    assert "stablehlo.while" in module
    # Callbacks and cuSOLVER are both custom calls.
    assert not re.findall(r"stablehlo\.custom_call @\w+", module)
    assert not re.findall(r"stablehlo\.(?:cholesky|triangular_solve)", module)
    assert "xla_cpu_small_call" not in module
    # A GPU rounds the inputs of a matrix product. BlackJAX's NUTS has some of its own.
    assert name == "nuts" or not re.findall(r"stablehlo\.dot_general", module)

from typing import NamedTuple

import jax
import numpy as np
import pytest
import xarray as xr

import jaxmtt
from jaxmtt import InputError
from jaxmtt import models as m
from tests import walkers
from tests.cases import quick_jit
from tests.oracles.checks import assert_mean


class Layer(NamedTuple):
    weights: object
    scale: object


def build(params):
    (layer,) = params["net"]["mlp/layers"]
    return walkers.MODEL.build({"diffusion": layer.scale * params["net"]["gain"]})


# The walkers' model, with two more parameters that the data do not touch.
PRIORS = {"gain": 1.0, "mlp/layers": [Layer(m.Normal(np.array([3.0, -1]), 2), m.LogNormal(1, 0.7))]}
MODEL = m.Model({"net": PRIORS}, build, derived=lambda p: {"net2": {"gain": 2 * p["net"]["gain"]}})
WEIGHTS, SCALE = "net.mlp_layers.0.weights", "net.mlp_layers.0.scale"


def test_nested_and_dotted_values_give_the_density_of_the_flat_model():
    assert list(MODEL.free) == [WEIGHTS, SCALE]
    nested = {"net": {"mlp/layers": [Layer(np.zeros(2), 0.5)]}}
    labels = np.array([0, 1, 0, 1, 0, 1])

    def density(model):
        return quick_jit(
            jax.value_and_grad(lambda p: jaxmtt.log_joint(model, p, walkers.DATA, labels))
        )

    value, gradient = density(MODEL)(nested)
    expected, slope = density(walkers.MODEL)({"diffusion": 0.5})
    assert value == pytest.approx(expected)
    assert gradient["net"]["mlp/layers"][0].scale == pytest.approx(slope["diffusion"])
    assert MODEL.log_prior(nested) == MODEL.log_prior({WEIGHTS: np.zeros(2), SCALE: 0.5})


def test_a_branch_can_be_changed_or_cut_by_its_name():
    assert "net.gain" in MODEL.with_priors(net={"gain": m.HalfNormal(1.0)}).free
    assert m.Model({"net": PRIORS}, build, cut=("net",)).cut == (WEIGHTS, SCALE)
    assert list(m.Model({"net": {"gain": 1.0}}, build).priors) == ["net"]  # It holds no prior.
    with pytest.raises(InputError, match=r"no parameter 'net\.gian'"):
        MODEL.with_priors(net={"gian": 2.0})
    with pytest.raises(InputError, match="one dotted name"):
        m.Model({"net": PRIORS, "net.gain": 2.0}, build)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::jaxmtt.JaxmttWarning")
def test_a_nested_model_is_sampled_stored_and_resumed(tmp_path):
    options = {"num_chains": 16, "out": tmp_path, "progress": False}
    jaxmtt.sample(0, MODEL, walkers.DATA, num_draws=100, **options)
    jaxmtt.sample(0, MODEL, walkers.DATA, num_draws=400, resume=True, **options)
    fit = jaxmtt.load(tmp_path)
    draws = np.dstack(
        [np.log(fit.posterior[SCALE]), fit.posterior["num_targets"], fit.posterior[WEIGHTS]]
    )
    assert_mean(draws.mean(axis=1), [*walkers.posterior_means(), 3, -1])
    assert fit.record["estimates"]["net2.gain"]["median"] == 2
    assert f"{WEIGHTS}[1]" in repr(fit.summary())
    with xr.open_datatree(tmp_path / "posterior.nc", engine="h5netcdf") as tree:
        assert tree["posterior"][WEIGHTS].shape == (16, 400, 2)

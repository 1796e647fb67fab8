import itertools

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxmtt
from jaxmtt import Detections, InputError
from jaxmtt.io.config import Config
from jaxmtt.models import animals

RNG = np.random.default_rng(0)
TIMES, VALUES = np.sort(RNG.uniform(0, 9, 6)), RNG.normal(0, 3, (6, 2))
DATA = Detections.from_arrays(TIMES, VALUES)
PARAMS = {"range_radius": 5.0, "crossing_time": 2.0, "location_error": 0.3}


def log_joint(model, params, labels):
    return float(jax.jit(lambda: jaxmtt.log_joint(model, params, DATA, np.array(labels)))())


@pytest.mark.parametrize("places", [[(1.0, 1.0)], [(0.1, 0.3), (1.5, 0.7)]])
def test_one_animal_has_the_density_of_a_mixture_of_dense_gaussians(places):
    terms, sizes = [], zip(np.exp(0.4 * 3**0.5 * np.arange(-1, 2)), (1, 4, 1), strict=True)
    for (factor, weight), (scatter, share) in itertools.product(sizes, places):
        variance = (5.0 * factor) ** 2 / stats.chi2.ppf(0.95, 2)
        path = variance * np.exp(-abs(TIMES - TIMES[:, None]) / (2.0 * factor))
        cov = np.kron(path + 0.09 * np.eye(6), np.eye(2))
        cov += np.kron(np.ones((6, 6)), scatter * np.cov(VALUES.T))
        density = stats.multivariate_normal(np.tile(VALUES.mean(0), 6), cov)
        terms.append(density.logpdf(VALUES.ravel()) + np.log(share * weight / 6))
    core = {"clustered": True, "core_share": 0.3} if len(places) > 1 else {}
    model = animals(DATA, **core, max_targets=1, range_area=np.pi * 25, range_spread=0.4)
    params = {"crossing_time": 2.0, "location_error": 0.3, "unevenness": 0.7}
    assert log_joint(model, params, [0] * 6) == pytest.approx(special.logsumexp(terms), abs=1e-3)


def test_equal_animals_are_the_papers_model_at_the_derived_parameters():
    model = animals(DATA, num_classes=1, unevenness=0)
    derived = model.derived(model.complete(PARAMS))
    assert derived.pop("range_area") == pytest.approx(np.pi * 25)
    labels = [0, 1, 0, 2, 1, 0]
    expected = log_joint(jaxmtt.models.home_range(DATA), derived, labels)
    assert log_joint(model, PARAMS, labels) == pytest.approx(expected, abs=1e-3)


def test_unevenness_is_the_coefficient_of_variation_of_gamma_rates():
    parts = animals(DATA, num_classes=1).parts(PARAMS | {"unevenness": 0.5})
    rates = stats.gamma(float(parts.association.concentration))
    assert rates.std() / rates.mean() == pytest.approx(0.5)


def test_each_mark_gets_its_own_categories_even_if_blank():
    marks = np.column_stack([[0, 2, -1, 1, 0, 0], [-1] * 6])
    model = animals(Detections.from_arrays(TIMES, VALUES, marks=marks))
    shapes = jax.eval_shape(
        lambda: model.derived(model.complete(model.draw_prior(jax.random.key(0))))
    )
    assert (shapes["mark1_prevalence"].shape, shapes["mark2_prevalence"].shape) == ((3,), (1,))


def test_a_config_takes_an_area_in_any_unit():
    data = jaxmtt.read_detections((TIMES, VALUES), length_unit="km", time_unit="day")
    priors = {"range_area": "500 hectare", "crossing_time": "12 h"}
    model = Config.from_dict({"model": {"preset": "animals"}, "priors": priors}).build_model(data)
    assert "range_radius" not in model.priors
    assert [model.priors[name] for name in priors] == pytest.approx([5.0, 0.5])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"range_radius": 1.0, "range_area": 3.0}, "not both"),
        (DATA, {"num_classes": 0}, "num_classes"),
        (DATA, {"crossing_time": 0.0}, "crossing_time must be positive"),
        (DATA, {"diffusion": 1.0}, "no parameter 'diffusion'"),
        (Detections.from_arrays(TIMES, VALUES[:, 0]), {}, "two coordinates"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        animals(data, **options)

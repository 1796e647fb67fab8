import dataclasses
import json
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxmtt
from jaxmtt import InputError, JaxmttWarning, models
from jaxmtt.analysis.diagnostics import MIN_ESS
from jaxmtt.inference import chains
from jaxmtt.models.scenario import PAPER_PARAMETERS
from tests.cases import quick_jit
from tests.jobs import job_of, settings_of

REFERENCE = Path(__file__).parents[1] / "reference"


@pytest.fixture(scope="module")
def tiny():
    data = jaxmtt.read_detections(REFERENCE / "tiny.csv")
    return jaxmtt.load_config("paper").build_model(data), data


def assert_is_the_exact_posterior(fit):
    """A sampler that mixes worse gets no more room than a converged one would."""
    exact = json.loads((REFERENCE / "tiny.json").read_text())["posterior"]
    counts, chances = np.array(list(exact["p_num_targets"].items()), float).T
    count = chances @ counts
    spreads = exact["sd"] | {"num_targets": np.sqrt(chances @ (counts - count) ** 2)}
    for name, mean in (exact["mean"] | {"num_targets": count}).items():
        error = min(fit.record["diagnostics"][name]["mcse_mean"], spreads[name] / MIN_ESS**0.5)
        assert abs(fit.posterior[name].mean() - mean) < 4 * error, name


@pytest.mark.usefixtures("unoptimised")
def test_capacity_grows_and_sampling_stops_by_itself_at_the_exact_posterior(tiny):
    fit = jaxmtt.sample(jax.random.key(0), *tiny, num_slots=3, progress=False)
    assert fit.converged
    assert fit.record["settings"]["sampler"] == "collapsed"
    assert fit.record["settings"]["num_slots"] == 8
    assert fit.sample_stats["overflow"].max() == 0
    assert_is_the_exact_posterior(fit)
    assert (fit.posterior["num_targets_total"] >= fit.posterior["num_targets"]).all()
    counted = [[len(set(labels)) for labels in chain] for chain in fit.associations]
    np.testing.assert_array_equal(counted, fit.posterior["num_targets"][:, fit.association_draws])

    draws = jaxmtt.draw_tracks(jax.random.key(1), tiny[0], fit, 50)
    assert len({len(set(tracks.track)) for tracks in draws}) > 1
    at_first_detection = [tracks.mean[tracks.time == fit.data.time[0]][0] for tracks in draws]
    spread = np.std(at_first_detection, axis=0)
    assert (np.abs(np.mean(at_first_detection, axis=0) - fit.data.value[0]) < spread).all()


def test_pmmh_adds_no_particles_where_the_estimate_is_sharp_and_finds_the_posterior(tiny):
    fit = jaxmtt.sample(0, *tiny, sampler="pmmh", num_chains=4, progress=False)
    assert fit.record["settings"]["num_particles"] == 32
    assert_is_the_exact_posterior(fit)


def test_pmmh_reports_a_lack_of_slots_even_when_no_state_is_possible():
    data = jaxmtt.Detections.from_arrays([0.0, 0.0, 0.0], [[0, 0], [90, 0], [0, 90]])
    model = models.home_range(data, diffusion=0.1, reversion_rate=1.0, noise_std=0.1)
    kernel, key = jaxmtt.pmmh(model, data, 4, num_slots=2), jax.random.key(0)
    _, info = quick_jit(lambda key: kernel.step(key, kernel.init({}, key)))(key)
    assert info.overflow > 0.99


@pytest.mark.study
@pytest.mark.parametrize(("rate", "resampling"), [(0.5, "lookahead"), (50.0, None)])
def test_the_pilot_run_sharpens_the_estimate_and_looks_ahead_where_that_helps(rate, resampling):
    like = jaxmtt.read_detections(REFERENCE / "paper.csv")
    params = dict(PAPER_PARAMETERS) | {"reversion_rate": rate, "diffusion": 10 * (2 * rate) ** 0.25}
    model = models.home_range(like, max_targets=40).with_priors(**params)
    data = like if resampling else jaxmtt.simulate(0, model, {}, like.time, like=like).data
    job = job_of("pmmh", model, data, 1)
    settings = dataclasses.replace(settings_of(job, num_warmup=0), num_particles=8)
    chosen = chains.advance(job, chains.start(job, settings, np.zeros(2, np.uint32))).settings

    def estimate(key):
        count, scheme = chosen.num_particles, chosen.resampling
        return jaxmtt.log_likelihood(key, model, {}, data, count, resampling=scheme)

    assert chosen.num_particles > 8
    assert chosen.resampling == resampling
    assert 0.5 < jax.lax.map(estimate, jax.random.split(jax.random.key(0), 100)).std() < 2


@pytest.mark.usefixtures("unoptimised")
def test_a_spent_time_budget_is_reported_and_never_counts_as_converged(tiny):
    model = models.home_range(tiny[1], timeout=0.5)
    with pytest.warns(JaxmttWarning) as caught:
        fit = jaxmtt.sample(0, model, tiny[1], num_chains=2, max_seconds=1e-3, progress=False)
    assert not fit.converged
    assert "time budget" in " ".join(str(warning.message) for warning in caught)
    assert fit.record["settings"]["sampler"] == "pgibbs"
    assert "not a product over tracks" in fit.record["notes"][0]


def test_the_collapsed_sampler_is_refused_where_it_is_not_valid(tiny):
    with pytest.raises(InputError, match="use particle Gibbs or PMMH"):
        jaxmtt.sample(0, models.home_range(tiny[1], timeout=0.5), tiny[1], sampler="collapsed")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "nuts"}, "collapsed, links, pgibbs or pmmh"),
        ({"num_chains": 0}, "num_chains must be"),
        ({"num_draws": 2.5}, "num_draws must be"),
        ({"max_seconds": 0}, "max_seconds must be"),
        ({"resume": True}, "needs the run's folder"),
        ({"sampler": "pmmh", "num_particles": 10**11}, "lower particles"),
        ({"num_draws": 10**12}, "lower chains or draws"),
    ],
)
def test_bad_settings_are_refused(tiny, options, message):
    with pytest.raises(InputError, match=message):
        jaxmtt.sample(0, *tiny, **options)

import dataclasses

import numpy as np
import pytest

import jaxmtt
from jaxmtt import Detections, InputError, JaxmttWarning, mcmc, models
from jaxmtt.inference.run import Run
from jaxmtt.inference.settings import Settings
from jaxmtt.samplers.persistent_clutter import holding, screened
from tests.jobs import job_of

SETTINGS = Settings("collapsed", 1, 300, 1, 1, False, 16, round_length=10)


def run_at(labels, settings=SETTINGS, **fields):
    states = mcmc.GibbsState({}, np.array(labels, np.int32), None, None)
    return Run(settings, np.zeros((1, 2), np.uint32), states, **fields)


def echoes():
    """Two targets throughout, and five echoes of three scans each, which are marked."""
    rows = [(t, x, 0) for t in range(60) for x in (0, 100)]
    rows += [(10 * k + t, 15 * k, 1) for k in range(1, 6) for t in range(3)]
    scan, x, is_echo = np.array(sorted(rows)).T
    value = np.random.default_rng(0).normal(x, 0.1)
    data = Detections.from_arrays(scan, value, scan=scan)
    model = models.tracking(data, motion="random_walk", persistent_clutter=True, noise_std=0.1)
    return model.with_priors(diffusion=0.01), data, is_echo.astype(bool)


def test_tracks_are_cut_where_they_lose_a_detection():
    run = run_at([[0, 1, 0, 1, 0, -1, 0], [0, 0, 2, 2, 2, -1, 0]], clutter=np.arange(7) == 5)
    held = holding(run, np.arange(7) == 2)
    assert held.clutter.tolist() == [False, False, True, False, False, True, False]
    assert held.states.associations.tolist() == [[0, 1, -1, 1, 4, -1, 4], [0, 0, -1, 3, 3, -1, 0]]


def test_screening_waits_for_two_thirds_of_warm_up_and_follows_the_majority():
    model, data, is_echo = echoes()
    _, first, inverse = np.unique(data.value.round(), return_index=True, return_inverse=True)
    labels = first[inverse.ravel()][None]
    doubted = np.where(np.arange(len(data)) == 4, -1, labels)
    fields = {"associations": {100: labels, 104: doubted}, "clutter": np.zeros(len(data), bool)}
    run = run_at(labels, num_done=190, screening=True, **fields)
    job = job_of("collapsed", model, data)
    assert screened(job, run) is run
    run = screened(job, dataclasses.replace(run, num_done=200))
    np.testing.assert_array_equal(run.clutter, is_echo)
    assert not run.screening


@pytest.mark.study
def test_a_fit_counts_no_echo_as_a_target_and_resumes_with_them_held(tmp_path):
    model, data, is_echo = echoes()
    options = {"num_chains": 2, "num_draws": 100, "out": tmp_path, "progress": False}
    with pytest.warns(JaxmttWarning):
        jaxmtt.sample(0, model, data, **options)
    with pytest.warns(JaxmttWarning):
        fit = jaxmtt.sample(0, model, data, **options | {"num_draws": 150}, resume=True)
    np.testing.assert_array_equal(fit.track < 0, is_echo)
    assert "15 detections were found false" in fit.record["notes"][0]
    assert fit.posterior["num_clutter"].min() >= 15
    assert np.median(fit.posterior["num_targets"]) == 2
    plain = dataclasses.replace(model, persistent_clutter=False)
    with pytest.raises(InputError, match="cannot resume"):
        jaxmtt.sample(0, plain, data, **options, resume=True)


@pytest.mark.parametrize(("num_done", "num_slots"), [(0, 200), (10, 15), (150, 200)])
def test_capacity_is_trimmed_only_early_in_warm_up(num_done, num_slots):
    model, data, _ = echoes()
    labels = np.arange(len(data))[None] % 2
    run = run_at(labels, dataclasses.replace(SETTINGS, num_slots=200), num_done=num_done)
    job = job_of("collapsed", dataclasses.replace(model, persistent_clutter=False), data)
    assert job.sampler.before_round(job, run).settings.num_slots == num_slots

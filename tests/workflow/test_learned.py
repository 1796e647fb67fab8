import types

import numpy as np
import pytest

import jaxmtt
from jaxmtt import InputError
from jaxmtt.io.config import Config
from jaxmtt.models import LogNormal, Model, Uniform
from jaxmtt.workflow.learned import learned_from, with_learned, with_states_of
from tests.synthetic_results import make_data, make_fit, with_source

DATA, TRUTH = make_data()
FIT = make_fit(DATA, TRUTH, settings={"fixed": {"bounded": 7.0}})
PRIORS = {"diffusion": LogNormal(1.0, 1.0), "noise_std": LogNormal(np.ones(2), 1.0)}
MODEL = Model(PRIORS | {"bounded": Uniform(0.0, 5.0), "new": LogNormal(1.0, 1.0)}, print)


def test_a_runs_medians_are_held_or_started_from_and_a_note_says_which():
    model, data, start = with_learned(MODEL, DATA, learned_from(FIT, "noise_std"), "noise_std")
    noise = np.median(FIT.posterior["noise_std"], axis=(0, 1))
    np.testing.assert_array_equal(model.priors["noise_std"], noise)
    assert start == {"diffusion": np.median(FIT.posterior["diffusion"])}
    assert data.source.notes[-2].endswith(": noise_std.")
    assert data.source.notes[-1].endswith(": bounded, new.")
    model, _, start = with_learned(MODEL, DATA, learned_from(FIT, "all"), "all")
    assert (list(model.free), start) == (["new"], {})


@pytest.mark.parametrize(
    ("model", "data", "hold", "words"),
    [
        (MODEL, with_source(DATA, length_unit="m"), (), "the same units"),
        (MODEL.with_priors(noise_std=LogNormal(np.ones(3), 1.0)), DATA, (), "another size"),
        (Model(PRIORS, print, {"diffusion": (1, -1)}), DATA, (), "size or meaning"),
        (Model({"new": LogNormal(1.0, 1.0)}, print), DATA, (), "shares no free parameter"),
        (MODEL, DATA, "difusion", "did you mean 'diffusion'"),
    ],
)
def test_values_that_would_mean_something_else_are_refused(model, data, hold, words):
    with pytest.raises(InputError, match=words):
        with_learned(model, data, learned_from(FIT, hold), hold)


def test_the_number_of_states_comes_from_the_run_unless_it_is_given():
    learned = learned_from(FIT, ())._replace(values={"state_fraction": [0.2, 0.3, 0.5]})
    for given, states in ({}, 3), ({"states": 2}, 2):
        config = Config.from_dict({"model": {"preset": "diffusion", **given}})
        assert with_states_of(learned, config).model.options == {"states": states}


def test_the_keyword_and_the_config_reach_the_sampler(tmp_path, monkeypatch):
    def sample(seed, model, data, **options):
        return types.SimpleNamespace(model=model, **options)

    monkeypatch.setitem(jaxmtt.link.__globals__, "sample", sample)
    monkeypatch.setitem(jaxmtt.link.__globals__, "learned_from", lambda run, _: runs[run])
    model, table = Model(PRIORS, print), [[t, t + x, x] for t in range(5) for x in (0, 9)]
    runs = {"run": learned_from(FIT, ()), None: None}
    config = Config.from_dict({"experiment": {"params_from": "run", "hold": ["noise_std"]}})
    for options in {"config": config}, {"params_from": "run", "hold": "noise_std"}:
        asked = jaxmtt.link_fit(table, model=model, **options)
        assert list(asked.initial_position) == list(asked.model.free) == ["diffusion"]
    assert not hasattr(jaxmtt.link_fit(table, model=model), "initial_position")
    (tmp_path / "c.toml").write_text(config.to_toml())
    assert jaxmtt.load_config(tmp_path / "c.toml").experiment == config.experiment

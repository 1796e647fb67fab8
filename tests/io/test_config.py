import dataclasses
import inspect

import numpy as np
import pytest

import jaxmtt
from jaxmtt import InputError, load_config, models
from jaxmtt.io.config import Config
from jaxmtt.io.config.files import packaged_configs
from jaxmtt.io.config.priors import DISTRIBUTIONS

GAMMA = '[priors]\nnoise_std = { distribution = "gamma", shape = 2, mode = "100 m" }\n'


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "my.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path)

    return read


def detections(**units):
    rng = np.random.default_rng(0)
    return jaxmtt.read_detections((np.arange(12.0), rng.normal(size=(12, 2))), **units)


@pytest.fixture(scope="module")
def data():
    return detections(length_unit="km", time_unit="day")


def test_the_paper_config_has_the_reference_priors():
    priors = load_config("paper").build_model(detections()).priors
    modes = {"diffusion": 15, "reversion_rate": 1 / 3, "noise_std": 0.75}
    assert priors == {name: models.Gamma(2, mode=mode) for name, mode in modes.items()}


def test_the_bear_priors_follow_the_data_units():
    model = load_config("bears").build_model(detections(length_unit="m", time_unit="hour"))
    modes = [model.priors[name].mode for name in ("diffusion", "reversion_rate", "noise_std")]
    assert modes == pytest.approx([2500 / 24**0.5, 0.5 / 24, 100])
    with pytest.raises(InputError, match=r"bears: \[priors\]: diffusion: .*--length-unit"):
        load_config("bears").build_model(detections())


@pytest.mark.parametrize("name", packaged_configs())
def test_a_packaged_config_survives_being_written_back(name, read):
    config = load_config(name)
    assert read(config.to_toml()).model_dump(exclude={"name"}) == config.model_dump(
        exclude={"name"}
    )


def test_a_file_wins_over_a_packaged_name_and_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "paper").write_text("[sampler]\nseed = 7")
    (tmp_path / "bears").mkdir()
    assert load_config("paper").sampler.seed == 7
    assert "diffusion" in load_config("bears").priors
    with pytest.raises(InputError, match=r"bears\.toml.*one of .*paper"):
        load_config("bears.toml")


def test_every_kind_of_prior_is_written_and_read_with_its_unit(read, data):
    concrete = {
        kind
        for _, kind in inspect.getmembers(models.priors, inspect.isclass)
        if issubclass(kind, models.Prior) and dataclasses.is_dataclass(kind)
    }
    assert set(DISTRIBUTIONS.values()) == concrete - {models.priors.Categorical}  # For latents.
    in_metres = {
        models.Gamma(3.0, scale=500.0): models.Gamma(3.0, scale=0.5),
        models.LogNormal(500.0, 2.0): models.LogNormal(0.5, 2.0),
        models.HalfNormal(500.0): models.HalfNormal(0.5),
        models.Uniform(250.0, 500.0): models.Uniform(0.25, 0.5),
        500.0: 0.5,
    }
    for written, expected in in_metres.items():
        priors = {"noise_std": written, "clutter_probability": models.Beta(1.0, 9.0)}
        config = Config().with_priors(priors, unit_labels={"noise_std": "m"}, cut=["diffusion"])
        model = read(config.to_toml()).build_model(data)
        assert model.priors["noise_std"] == expected
        assert model.priors["clutter_probability"] == models.Beta(1.0, 9.0)
        assert model.cut == ("diffusion",)


def test_vectors_optional_parameters_and_structural_options(read, data):
    config = read(
        '[model]\nmax_targets = 5\n[priors]\ntimeout = "36 hours"\n'
        'noise_std = { distribution = "Log-Normal", median = ["100 m", 2], log_std = 1 }'
    )
    model = config.build_model(data)
    np.testing.assert_allclose(model.priors["noise_std"].median, [0.1, 2])
    params = {"diffusion": 1, "reversion_rate": 1, "noise_std": np.ones(2)}
    association = model.parts(params).association
    assert (association.max_targets, float(association.timeout)) == (5, 1.5)


def test_values_fix_a_parameter_even_if_it_was_cut(read, data):
    model = read('[model]\ncut = ["noise_std"]\n' + GAMMA).build_model(data, {"noise_std": "20 m"})
    assert (model.priors["noise_std"], model.cut) == (pytest.approx(0.02), ())


def test_the_sampler_table_holds_arguments_of_sample(read):
    keys = "chains", "warmup", "draws", "thin", "particles", "slots", "max_seconds"
    text = '[sampler]\nsampler = "pmmh"\n' + "".join(f"{key} = 3\n" for key in keys)
    arguments = read(text).sampler.arguments()
    assert len(arguments) == 8
    assert set(arguments) < set(inspect.signature(jaxmtt.sample).parameters)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, data, encoding, line_end):
    text = '# Särkkä\n[data]\ntime = "Päivä"\nstart = 2025-05-01\n' + GAMMA
    config = read(text.replace("\n", line_end).encode(encoding))
    assert config.table_options(end="x") == {"time": ("Päivä",), "start": "2025-05-01", "end": "x"}
    assert config.build_model(data).priors["noise_std"].mode == pytest.approx(0.1)


def test_pasted_spaces_and_quoted_numbers(read):
    config = read('format_version = "1"\n[data]\ntime\xa0=\xa0"a\xa0b"\n[sampler]\nchains = "4"')
    assert (config.data.time, config.sampler.chains) == (("a\xa0b",), 4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[prior]\na = 1", "unknown table 'prior'; did you mean 'priors'"),
        ("# nothing", "holds no settings"),
        ("chains = 4", "'chains' must stand under"),
        ("format_version = 2", "format_version is 2"),
        ("[data]\ncords = 'x'", "[data]: unknown key 'cords'; did you mean 'coords'"),
        ("[sampler]\nchains = 0", "[sampler]: chains = 0"),
        ("[sampler]\nchains = true", "[sampler]: chains = True"),
        ("[sampler]\nsampler = 'nuts'", "'collapsed'"),
        ("[model]\npreset = 'home-range'", "did you mean 'home_range'"),
        ("[model]\nmax_target = 3", "did you mean 'max_targets'"),
        ("[model]\nmax_targets = 2.5", "max_targets = 2.5"),
        ("[model]\ncut = ['speed']", "cut: unknown free parameter 'speed'"),
        ("[priors]\ndifusion = 1", "did you mean 'diffusion'"),
        ("[priors]\nmax_targets = 1", "unknown parameter 'max_targets'"),
        ("[priors]\ndiffusion = -1", "diffusion: it must not be negative"),
        ("[priors]\ndiffusion = nan", "not a finite number"),
        ("[priors]\ndiffusion = true", "not a number"),
        ("[priors]\ndiffusion = '3 km'", "wrong dimension"),
        ("[priors]\nnoise_std = [1, 2, 3]", "noise_std: the model cannot use a list"),
        ("[priors]\nreversion_rate = [1, 2]", "reversion_rate: the model cannot use a list"),
        ("[priors]\nclutter_probability = 2", "between 0 and 1"),
        ("[priors]\ndiffusion = {shape = 2}", "distribution must be given"),
        ("[priors]\ndiffusion = {distribution = 'cauchy'}", "unknown distribution 'cauchy'"),
        ("[priors]\ndiffusion = {distribution = 'gamma', mode = 1}", "needs shape"),
        ("[priors]\ndiffusion = {distribution = 'gamma', shape = 2}", "either mode or scale"),
        ("[priors]\ndiffusion = {distribution = 'half_normal', sd = 2}", "unknown key 'sd'"),
        ("[priors]\ndiffusion = {distribution = 'normal', mean = 2, std = 1}", "not be negative"),
        ("[model]\npreset = “home_range”", "straight quotes"),
        ("[priors]\n\ndiffusion = 2,5", "line 3"),
    ],
)
def test_a_mistake_gets_one_line_that_names_the_file_and_the_key(read, data, text, words):
    with pytest.raises(InputError) as caught:
        read(text).build_model(data)
    message = str(caught.value)
    assert "my.toml" in message and words in message and "\n" not in message

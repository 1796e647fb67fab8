"""Choosing a device, sizing a run for it, and what is said. The GPU is a stand-in."""

import dataclasses
import types

import jax
import pytest

import jaxmtt
from jaxmtt import InputError, JaxmttWarning
from jaxmtt.inference import chains, gpu_setup, placement, sizing
from tests.jobs import job_of, settings_of
from tests.walkers import DATA, MODEL


@pytest.fixture
def gpu(monkeypatch):
    stats = {"bytes_limit": 16 << 30}
    device = types.SimpleNamespace(platform="gpu", process_index=0, memory_stats=lambda: stats)
    monkeypatch.setattr(sizing, "num_cores", lambda: 2)
    token = placement._CHOSEN.set([device])
    yield stats
    placement._CHOSEN.reset(token)


@pytest.fixture
def idle_gpu(monkeypatch, tmp_path):
    """A machine with a GPU that JAX does not see. Gives the installed versions, to be changed."""
    (tmp_path / "nvidia0").touch()
    versions = {"jaxlib": "0.12.1"}
    monkeypatch.setattr(gpu_setup, "_DEVICE_FOLDER", tmp_path)
    monkeypatch.setattr(gpu_setup, "_version", versions.get)
    monkeypatch.setattr(jax, "default_backend", lambda: "cpu")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    before = jax.config.values["jax_platforms"]
    jax.config.update("jax_platforms", None)
    yield versions
    jax.config.update("jax_platforms", before)


@pytest.mark.parametrize(
    ("device", "words"),
    [("tpu", "JAX finds no TPU"), ("cuda:0", "device must be cpu, gpu"), ([], "device must be")],
)
def test_a_device_that_is_not_there_is_refused_before_anything_is_written(device, words, tmp_path):
    with pytest.raises(InputError, match=words):
        jaxmtt.sample(0, MODEL, DATA, device=device, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("plugins", "words"),
    [
        ({}, 'is not installed; run pip install "jax[cuda12]=='),
        (
            {"jax-cuda13-plugin": "0.7.2"},
            'at 0.7.2 and jaxlib at 0.12.1; run pip install "jax[cuda13]',
        ),
        ({"jax-cuda12-plugin": "0.12.1"}, "nvidia-smi"),
    ],
)
def test_an_idle_gpu_is_reported_with_the_cure(idle_gpu, plugins, words):
    idle_gpu.update(plugins)
    assert words in gpu_setup.idle_gpu_advice()


def test_sampling_warns_of_an_idle_gpu_unless_the_user_chose_the_cpu(
    idle_gpu, monkeypatch, recwarn
):
    def start():
        raise TimeoutError

    monkeypatch.setattr(chains, "start", lambda *_: start())
    with pytest.warns(JaxmttWarning, match="has an NVIDIA GPU"), pytest.raises(TimeoutError):
        jaxmtt.sample(0, MODEL, DATA, progress=False)
    with pytest.raises(TimeoutError):
        jaxmtt.sample(0, MODEL, DATA, progress=False, device="cpu")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    with pytest.raises(TimeoutError):
        jaxmtt.sample(0, MODEL, DATA, progress=False)
    assert not [each for each in recwarn if each.category is JaxmttWarning]


def test_a_gpu_gets_hundreds_of_chains_within_its_memory(gpu):
    job = job_of("collapsed", MODEL, DATA)
    counts = []
    for gpu["bytes_limit"] in 16 << 30, 1 << 20, 1 << 15:
        counts.append(sizing.within_memory(job, settings_of(job)).num_chains)
    assert counts[0] == 256 > counts[1] > counts[2] == 8


def test_a_run_too_small_for_a_gpu_is_told_the_cure(gpu):
    job = job_of("collapsed", MODEL, DATA)
    default = dataclasses.replace(settings_of(job), num_slots=48)
    assert sizing.small_run_advice(job, default) is None
    for slots in 48, 0:
        few = dataclasses.replace(default, num_chains=8, num_slots=slots)
        assert "chains instead of 8, or ask for the device cpu" in sizing.small_run_advice(job, few)
    with placement.running_on("cpu"):
        assert sizing.small_run_advice(job, few) is None
        assert settings_of(job).num_chains == 8

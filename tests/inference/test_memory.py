import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxmtt
from jaxmtt import InputError
from jaxmtt.inference import memory, programs
from jaxmtt.inference.settings import Settings
from tests.cases import reference
from tests.jobs import job_of
from tests.walkers import DATA, MODEL

MANY_CHAINS = """
import re, sys, warnings
import jax

jax.config.update("jax_num_cpu_devices", int(sys.argv[1]))
import jaxmtt
from tests.cases import reference

warnings.simplefilter("ignore")
model, data, _ = reference("paper")
fit = jaxmtt.sample(0, model, data, num_chains=1024, num_warmup=4, num_draws=4, progress=False)
assert fit.posterior["diffusion"].shape == (1024, 4)
# Unlike ru_maxrss, this does not include the parent's peak.
print(int(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1]) / 2**20)
"""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "pmmh", "num_particles": 10**12}, "one chain needs.*lower particles"),
        ({"num_chains": 10**6, "num_draws": 10**7}, "the draws need.*lower chains or draws"),
    ],
)
def test_a_job_that_cannot_fit_is_refused_before_anything_is_written(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        jaxmtt.sample(0, MODEL, DATA, out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_limits_of_control_groups_and_their_parents_are_found(tmp_path):
    assert memory.control_group_limits(tmp_path) == []
    files = {
        "proc/self/cgroup": "4:memory:/batch\n3:cpu:/batch\n0::/job/step\n",
        "sys/fs/cgroup/memory/batch/memory.limit_in_bytes": "3000\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
        "sys/fs/cgroup/job/memory.max": "2000\n",
        "sys/fs/cgroup/other/memory.max": "1000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory.control_group_limits(tmp_path) == [3000, 2000]


@pytest.mark.study
@pytest.mark.parametrize(("sampler", "num_particles"), [("collapsed", 1), ("pmmh", 256)])
def test_a_full_batch_fits_by_the_compilers_own_account(sampler, num_particles, monkeypatch):
    model, data, _ = reference("paper")
    settings = Settings(sampler, 1, 10, 1, num_particles, False, 48, round_length=10)
    monkeypatch.setattr(memory, "_device_memory", lambda: 2**30)
    monkeypatch.setenv("JAXMTT_NATIVE_LOOPS", "0")  # As on a GPU, the batch runs side by side.
    job = job_of(sampler, model, data, 10)
    size = memory.chains_per_device(job, settings)
    keys = np.zeros((size, 2), np.uint32)
    states, _ = job.sampler.template(job, settings, keys)

    def draw(each, data):
        return programs.draw_round(job.sampler, model, data.on_device(), settings, each, (None, 0))

    lowered = jax.jit(jax.vmap(draw, (0, None))).lower((keys, states), data)
    used = lowered.compile({"xla_backend_optimization_level": 0}).memory_analysis()
    total = used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes
    print(f"{size} chains in {total / 2**20:.0f} MiB")
    assert 2**30 / 50 < total < 2**30


@pytest.mark.study
@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
@pytest.mark.parametrize("num_devices", [1, 2])
def test_1024_chains_run_in_bounded_memory(num_devices):
    command = [sys.executable, "-c", MANY_CHAINS, str(num_devices)]
    peak = float(subprocess.check_output(command, cwd=Path(__file__).parents[2]))
    print(f"peak {peak:.2f} GiB")
    assert peak < 3

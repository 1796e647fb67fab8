import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxmtt
from tests import walkers
from tests.oracles.checks import assert_mean

# The chains divide evenly neither among the devices nor into batches.
OPTIONS = {"num_chains": 23, "num_warmup": 200, "num_draws": 400}
PMMH = OPTIONS | {"sampler": "pmmh", "num_particles": 8}


def launch(folder, options, num_devices, num_hosts=1):
    """Each host's results. The hosts are processes that meet on the loopback interface."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    job = {"folder": str(folder), "options": options, "num_devices": num_devices}
    job |= {"port": port, "num_hosts": num_hosts}
    env = os.environ | {"JAX_PLATFORMS": "cpu", "no_grpc_proxy": "127.0.0.1"}
    command, root = [sys.executable, "-m", "tests.inference.host"], Path(__file__).parents[2]
    hosts = [
        subprocess.Popen([*command, json.dumps(job | {"rank": rank})], cwd=root, env=env)
        for rank in range(num_hosts)
    ]
    try:
        assert [host.wait(timeout=900) for host in hosts] == [0] * num_hosts
    finally:
        for host in hosts:
            host.kill()
    return [dict(np.load(folder / f"{rank}.npz")) for rank in range(num_hosts)]


def check(result):
    draws = np.stack([np.log(result["diffusion"]), result["num_targets"]], axis=-1)
    assert draws.shape == (23, 400, 2)
    assert len(np.unique(draws.mean(axis=1), axis=0)) == 23
    assert_mean(draws.mean(axis=1), walkers.posterior_means())
    check_batches(result)


def check_batches(result):
    assert 4 * result["most"] < 23
    assert result["mapped"].tolist() == list(range(100, 111))
    assert result["device"].tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 0, 0, 1]
    assert result["agreed"].tolist() == [True, False]


@pytest.mark.slow
def test_four_devices_give_the_exact_posterior_in_batches(tmp_path):
    (result,) = launch(tmp_path, OPTIONS, num_devices=4)
    check(result)
    assert (result["last"].tolist(), result["half"].tolist()) == ([True, 1, 3], [False, 2, 0])


@pytest.mark.slow
def test_two_hosts_with_unequal_memory_share_the_work_and_the_results(tmp_path):
    first, second = launch(tmp_path, None, num_devices=2, num_hosts=2)
    check_batches(first)
    np.testing.assert_equal(first, second)


@pytest.mark.study
def test_two_hosts_give_the_exact_posterior(tmp_path):
    first, second = launch(tmp_path, PMMH, num_devices=2, num_hosts=2)
    check(first)
    np.testing.assert_equal(first, second)


@pytest.mark.study
def test_two_hosts_write_the_draws_that_one_device_makes(tmp_path):
    (alone,) = launch(tmp_path, OPTIONS, num_devices=1)
    out = str(tmp_path / "run")
    shared, _ = launch(tmp_path, OPTIONS | {"out": out}, num_devices=2, num_hosts=2)
    np.testing.assert_array_equal(jaxmtt.load(out).posterior["diffusion"], shared["diffusion"])
    # The random numbers are the same, but rounding can flip a decision and part two chains.
    same = np.isclose(alone["diffusion"], shared["diffusion"], rtol=1e-2).all(axis=1)
    assert same.mean() > 0.5
    assert_mean(np.log(alone["diffusion"]).mean(axis=1), walkers.posterior_means()[0])
    check(shared)

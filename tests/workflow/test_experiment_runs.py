"""Experiments of real runs: on threads, on Dask, and through a kill."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmtt
from jaxmtt import JaxmttWarning
from jaxmtt.layout.platforms import laid_out
from jaxmtt.workflow.experiment.executors import executor_for
from tests.links.scenes import crowd

pytestmark = pytest.mark.filterwarnings("ignore:.*not stable")
NAMES = ["m0", "m1", "m2"]
CONFIG = jaxmtt.Config.from_dict(
    {"model": {"preset": "linking"}, "sampler": {"warmup": 8, "draws": 20}}
)
SETTINGS = {"config": CONFIG, "progress": False}


@pytest.fixture(autouse=True)
def layout():
    """As in other processes, so that all of them share one program."""
    with laid_out(None):
        yield


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """A folder with the movies in `data`, and their runs on threads in `threads`."""
    root = tmp_path_factory.mktemp("experiment")
    (root / "data").mkdir()
    for seed, name in enumerate(NAMES):
        crowd(8, 10, seed).drop(columns="id").to_csv(root / f"data/{name}.csv", index=False)
    jaxmtt.link(root / "data", out=root / "threads", **SETTINGS)
    return root


def assert_same_runs(out, root):
    for name in NAMES:
        ours, theirs = (jaxmtt.load(folder / name) for folder in (out, root / "threads"))
        np.testing.assert_equal(ours.posterior, theirs.posterior)
        np.testing.assert_array_equal(ours.associations, theirs.associations)
    assert (out / "movies.csv").read_text() == (root / "threads/movies.csv").read_text()


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return found


def midway(out):
    """The movies that have draws, and no results yet."""
    begun = {path.parent for path in out.glob("*/checkpoint-*.npz")}
    return [folder for folder in begun if not (folder / "summary.json").exists()]


@pytest.mark.slow
def test_each_table_of_a_list_gets_the_run_that_it_would_get_alone(root):
    tables = [pd.read_csv(root / "data/m1.csv"), pd.DataFrame({"note": ["none"]})]
    with pytest.warns(JaxmttWarning) as doubts, ThreadPoolExecutor(2) as pool:
        found = jaxmtt.link(tables, conditions=["a", "b"], executor=pool, **SETTINGS)
    pd.testing.assert_frame_equal(found[0], jaxmtt.link(tables[0], chains=2, **SETTINGS))
    assert found[1] is None and list(found.failures) == ["table-1"]
    assert any("table-1: Not linked" in str(doubt.message) for doubt in doubts)
    own = jaxmtt.load(root / "threads/m1").record["estimates"]["noise_std"]["median"]
    pooled = found.conditions.set_index("quantity")["median"]
    assert pooled["noise_std"] == pytest.approx(own, rel=1e-3)


@pytest.mark.slow
def test_after_a_kill_the_same_command_finishes_and_repeats_nothing(root, tmp_path):
    program = [sys.executable, "-c", "from jaxmtt.cli import main; main()"]
    (root / "short.toml").write_text(CONFIG.to_toml())
    command = [*program, "link", root / "data", "--out", tmp_path, "--config", root / "short.toml"]
    with subprocess.Popen(command) as process:
        try:
            wait_until(lambda: any(tmp_path.glob("*/summary.json")) and midway(tmp_path))
        finally:
            process.kill()
    finished = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/summary.json")}
    assert 0 < len(finished) < len(NAMES)
    subprocess.run(command, check=True)
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    assert_same_runs(tmp_path, root)


@pytest.mark.slow
def test_a_dask_worker_that_is_killed_mid_run_changes_no_result(root, tmp_path):
    pytest.importorskip("distributed")
    with executor_for("local", 2, 2, None) as executor, ThreadPoolExecutor(1) as pool:
        client, cores = executor._client, os.sched_getaffinity(0)
        shares = list(client.run(os.sched_getaffinity, 0).values())
        assert sorted(core for share in shares for core in share) == sorted(cores)
        pids, address = client.run(os.getpid), client.scheduler.address
        job = pool.submit(jaxmtt.link, root / "data", out=tmp_path, scheduler=address, **SETTINGS)

        def holder():
            """The worker that has a half-done movie's folder open, as its lock."""
            for folder in midway(tmp_path):
                for pid in pids.values():
                    if any(p.resolve() == folder for p in Path(f"/proc/{pid}/fd").iterdir()):
                        return folder, pid
            return job.done() and job.result()

        folder, pid = wait_until(holder)
        os.kill(pid, signal.SIGKILL)
        assert not (folder / "summary.json").exists()
        assert not job.result().failures
    assert_same_runs(tmp_path, root)


@pytest.mark.study
@pytest.mark.parametrize("hold", [None, "noise_std", "all"])
def test_a_short_movie_is_linked_with_what_a_long_one_learned(hold):
    learned = jaxmtt.link_fit(crowd(20, 30).drop(columns="id"), progress=False)
    short = crowd(20, 3, seed=1)
    fit = jaxmtt.link_fit(short.drop(columns="id"), params_from=learned, hold=hold, progress=False)
    assert ("noise_std" in fit.posterior) == (hold is None)
    assert ("diffusion" in fit.posterior) == (hold != "all")
    rows = fit.detections_table().dropna(subset="previous")
    assert len(rows) > 25
    assert np.mean(short.id[rows.previous.astype(int)].values == short.id[rows.index].values) > 0.9

"""Whole runs. Most need several processes or compilations, so they are among the studies."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmtt

TINY = Path(__file__).parents[1] / "reference" / "tiny.csv"
# A process that was started in the background ignores Ctrl-C, and so would its children.
MAIN = """
import signal
from jaxmtt.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
main()
"""
SHORT = "--chains", 2, "--warmup", 20


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    """Start `jaxmtt fit` in a process of its own. All of them share compiled code."""
    settings = {**os.environ, "XDG_CACHE_HOME": str(tmp_path_factory.mktemp("cache"))}

    def start(out, *flags):
        words = ["fit", TINY, "--config", "paper", "--out", out, *SHORT, *flags]
        command = [sys.executable, "-c", MAIN, *map(str, words)]
        return subprocess.Popen(command, env=settings, stdout=subprocess.DEVNULL)

    return start


def checkpoints(out):
    return sorted(out.glob("checkpoint-*.npz"))


def wait_for_a_new_checkpoint(process, out):
    known = checkpoints(out)
    while process.poll() is None and set(checkpoints(out)) <= set(known):
        time.sleep(0.02)


def assert_same_draws(one, other):
    one, other = jaxmtt.load(one), jaxmtt.load(other)
    for name, draws in one.posterior.items():
        np.testing.assert_array_equal(draws, other.posterior[name])
    np.testing.assert_array_equal(one.associations, other.associations)


@pytest.mark.usefixtures("unoptimised")
def test_a_short_fit_says_so_and_is_never_replaced_unasked(run, tmp_path):
    config = tmp_path / "config.toml"
    config.write_text("[sampler]\nchains = 3\ndraws = 10\nseed = 5")
    fit = "fit", TINY, "--config", config, "--out", tmp_path / "run", *SHORT
    result = run(*fit)
    assert "NOT CONVERGED" in result.stdout
    record = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert (record["num_chains"], record["num_draws"], record["seed"]) == (2, 10, 5)
    assert result.output.count("Warning: ") == len(record["warnings"]) > 0
    assert "--resume" in run(*fit, code=2).stderr
    assert (
        "data have changed"
        in run(*fit, "--resume", "--where", "x>-1e9", "--end", 0.5, code=2).stderr
    )
    assert "no demo" in run("demo", "--out", tmp_path / "run", code=2).stderr
    track = "track", TINY, "--config", config, "--run", tmp_path / "run", "--out"
    assert "replace the fit" in run(*track, tmp_path / "run", "--overwrite", code=2).stderr
    assert "same units" in run(*track, tmp_path / "new", "--time-unit", "s", code=2).stderr


@pytest.mark.study
def test_the_demo_runs_twice_and_its_parameters_drive_the_online_filter(run, tmp_path):
    for seed in 1, 2:
        assert (
            "truth" in run("demo", "--out", tmp_path, *SHORT, "--draws", 20, "--seed", seed).stdout
        )
    data, out = tmp_path / "paper-scenario.csv", tmp_path / "online"
    run("track", data, "--config", "paper", "--run", tmp_path, "--out", out)
    used = json.loads((out / "summary.json").read_text())["parameters"]["diffusion"]
    assert used == pytest.approx(np.median(jaxmtt.load(tmp_path).posterior["diffusion"]))
    assert len(pd.read_csv(out / "tracks.csv")) == 150


@pytest.mark.study
def test_a_run_that_is_killed_or_damaged_resumes_to_the_same_draws(start, tmp_path):
    whole, broken, flags = tmp_path / "whole", tmp_path / "broken", ("--draws", 20_000, "--resume")
    assert start(whole, *flags).wait() == 0
    for delay in np.random.default_rng(0).uniform(0, 0.5, 3):
        process = start(broken, *flags)
        wait_for_a_new_checkpoint(process, broken)
        time.sleep(delay)
        process.kill()
        assert process.wait() == -signal.SIGKILL
    newest = checkpoints(broken)[-1]
    newest.write_bytes(newest.read_bytes()[:-100])
    assert start(broken, *flags).wait() == 0
    assert_same_draws(whole, broken)


@pytest.mark.study
def test_ctrl_c_keeps_the_draws_and_resuming_extends_them(start, tmp_path):
    process = start(tmp_path, "--draws", 200_000)
    for _ in range(2):
        wait_for_a_new_checkpoint(process, tmp_path)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    first = jaxmtt.load(tmp_path)
    count = first.record["num_draws"]
    assert any("interrupted" in warning for warning in first.warnings)
    assert (
        start(
            tmp_path, "--resume", "--config", "bears", "--length-unit", "m", "--time-unit", "s"
        ).wait()
        == 2
    )
    assert start(tmp_path, "--resume", "--draws", count + 50).wait() == 0
    draws = jaxmtt.load(tmp_path).posterior["diffusion"]
    np.testing.assert_array_equal(draws[:, :-50], first.posterior["diffusion"])


@pytest.mark.study
@pytest.mark.parametrize(
    "rows",
    [
        [(0, 1, 2)],
        [(0, 1, 2), (1, 3, 5)],
        [(7, 1, 2), (7, 3, 5), (7, 9, 1), (7, 4, 4)],
        [(t, 1, 2) for t in range(4)],
        [(t, x, 2 * x) for t, x in enumerate([1, 5, 2, 8])],
    ],
    ids=["one", "two", "one time", "one place", "one line"],
)
def test_degenerate_data_give_finite_results(run, tmp_path, rows):
    pd.DataFrame(rows, columns=["time", "x", "y"]).to_csv(tmp_path / "few.csv", index=False)
    run("fit", tmp_path / "few.csv", "--out", tmp_path / "run", *SHORT, "--draws", 50)
    fit = jaxmtt.load(tmp_path / "run")
    for values in *fit.posterior.values(), fit.tracks.mean, fit.tracks.std, fit.track_probability:
        assert np.isfinite(values).all()
    assert (
        1 <= fit.posterior["num_targets"].min() <= fit.posterior["num_targets"].max() <= len(rows)
    )

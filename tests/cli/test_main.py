import os
import subprocess
import sys
from pathlib import Path

import pytest

import jaxmtt
from jaxmtt.cli import COMMANDS

TINY = Path(__file__).parents[1] / "reference" / "tiny.csv"


def test_help_and_version(run):
    assert jaxmtt.__version__ in run("--version").output
    for name in COMMANDS:
        assert name in run("--help").output
        assert f"{name} [OPTIONS]" in run(name, "--help").output


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["fit", "absent.csv", "--out", "run"], "absent.csv"),
        (["fit", "empty.csv", "--out", "run"], "empty.csv"),
        (["fit", TINY, "--out", "run", "--config", "absent"], "config absent"),
        (["fit", TINY, "--out", "run", "--config", "bears"], "--length-unit"),
        (["fit", TINY, "--out", "run", "--coords", "x,z"], "'z'"),
        (["fit", TINY, "--out", "empty.csv/run"], "empty.csv"),
        (["fit", "detections.csv", "--out", ".", "--overwrite"], "replace the input"),
        (["inspect", TINY, "--config", "bad.toml"], "bad.toml: [priors]: unknown parameter"),
        (["track", TINY, "--out", "run", "--config", "paper"], "no value is known for diffusion"),
        (["track", TINY, "--out", "run", "--config", "paper", "--set", "a=1"], "--set: unknown"),
        (["simulate", "--out", "empty.csv"], "--overwrite"),
        (["simulate", "--out", "."], "is a folder"),
        (["simulate", "--out", "new.csv", "--steps", "5"], "--config"),
        (["report", "."], "no finished run"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(run, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    Path("empty.csv").touch()
    Path("detections.csv").write_bytes(TINY.read_bytes())
    Path("bad.toml").write_text("[priors]\nspeed = 1")
    (line,) = run(*arguments, code=2).stderr.splitlines()
    assert line.startswith("Error: ") and words in line


def test_a_warning_is_one_plain_line(run, tmp_path):
    path = tmp_path / "twice.csv"
    path.write_text("time,x,y,id\n0,1,2,a\n0,1,2,a\n1,3,4,a\n")
    lines = run("score", path, path).stderr.splitlines()
    assert len(lines) == 1 and lines[0].startswith("Warning: twice.csv: ")


def test_help_loads_no_array_library():
    code = (
        "import sys; from jaxmtt.cli import main; main(['--help'], standalone_mode=False);"
        "assert not {'jax', 'numpy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_inspect_loads_no_sampler_or_plotting_library_and_runs_without_a_usable_cache(tmp_path):
    (tmp_path / "file").touch()
    code = (
        "import sys; from jaxmtt.cli import main; main(sys.argv[1:], standalone_mode=False);"
        "assert not {'matplotlib', 'xarray', 'blackjax', 'jaxmtt.rbmcda'} & set(sys.modules)"
    )
    settings = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "file")}
    settings.pop("JAXMTT_CACHE_DIR", None)
    done = subprocess.run(
        [sys.executable, "-c", code, "inspect", TINY], env=settings, capture_output=True, text=True
    )
    assert done.returncode == 0 and "8 detections" in done.stdout, done.stderr

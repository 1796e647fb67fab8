"""The package works outside its checkout. Dependencies come from the running environment."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.manual
def test_demo_runs_from_a_wheel_and_the_git_url_gives_the_same_files(tmp_path):
    pip = sys.executable, "-m", "pip", "-q"
    run(*pip, "wheel", "--no-deps", "-w", tmp_path, ROOT)
    install = *pip, "install", "--no-deps", "--no-compile", "--target"
    run(*install, tmp_path / "wheel", *tmp_path.glob("*.whl"))
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "wheel")}}
    where = run(sys.executable, "-c", "import jaxmtt; print(jaxmtt.__file__)", **outside)
    assert Path(where.strip()).is_relative_to(tmp_path)
    run(sys.executable, tmp_path / "wheel/bin/jaxmtt", "demo", "--out", "demo", **outside)
    assert json.loads((tmp_path / "demo/summary.json").read_text(encoding="utf-8"))["converged"]

    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    run(*install, tmp_path / "git", f"git+{ROOT.as_uri()}")

    def files(name):
        package = tmp_path / name / "jaxmtt"
        return {p.relative_to(package) for p in package.rglob("*") if "__pycache__" not in p.parts}

    assert files("git") == files("wheel")

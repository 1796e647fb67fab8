"""Every code block of the README and the docs runs, in order, in an empty folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxmtt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

RUNNER = """
import subprocess
namespace = {"__name__": "__main__"}
for language, line, code in %r:
    if language == "python":
        exec(compile("\\n" * line + code, %r, "exec"), namespace)
    else:
        subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)
"""


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for match in re.finditer(r"^```(\w*)\n(.*?)^```$", text, re.S | re.M):
        yield match[1], text.count("\n", 0, match.start(2)), match[2]


def is_make(code):
    return all(line.startswith("make ") for line in code.splitlines())


@pytest.mark.manual
@each_page
def test_code_blocks_run(page, tmp_path):
    code = [b for b in blocks(page) if b[0] in ("python", "bash") and not is_make(b[2])]
    (tmp_path / "run_page.py").write_text(RUNNER % (code, str(page)), encoding="utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "run_page.py"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]


@each_page
def test_configs_load_and_make_targets_and_links_exist(page, tmp_path):
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.M)
    for language, line, code in blocks(page):
        assert language in ("python", "bash", "toml", "text"), f"line {line}"
        if language == "toml":
            (tmp_path / "config.toml").write_text(code, encoding="utf-8")
            jaxmtt.load_config(tmp_path / "config.toml")
        if language == "bash" and is_make(code):
            assert {command.split()[1] for command in code.splitlines()} <= set(targets)
    prose = re.sub(r"^```.*?^```$", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)
    for link in re.findall(r"\]\((?!https?:)([^)#\s]+)", prose):
        assert (page.parent / link).exists(), link

"""Experiments, with a stand-in for the sampler: which files are run, and what is written."""

import json
import multiprocessing
import os
import signal
import sys
import threading
import time
import types
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmtt
from jaxmtt import InputError, JaxmttWarning
from jaxmtt.cli import main
from jaxmtt.io.checkpoint import REPLACEMENT, save_checkpoint
from jaxmtt.io.lock import locked
from jaxmtt.workflow.experiment.movies import is_many
from jaxmtt.workflow.progress import WATCHER


def run(*words, code=0):
    result = CliRunner().invoke(main, ["link", *map(str, words)], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def write(**shares):
    for name, share in shares.items():
        path = Path(name.replace("__", "/") + ".csv")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(str(share))


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """The keywords of each run, by its folder. A file holds its share, or what goes wrong."""
    found = {}

    def link_one(table, out, **options):
        found[out.name], text = options, table.read_text()
        if text == "bad":
            raise InputError(f"{table.name}: it has no <time>")
        is_replacing = (out / "summary.json").exists() and options["overwrite"]
        save_checkpoint(out / (REPLACEMENT * is_replacing), {}, {})
        if text == "crash" or Path("crash").exists():
            raise ZeroDivisionError("oops")
        if Path(f"ctrl-c-at-{out.name}").exists():
            os.kill(os.getpid(), signal.SIGINT)
            for _ in range(1000):
                WATCHER.get()()
                time.sleep(0.01)
        warnings.warn("Advice for all.", JaxmttWarning, stacklevel=1)
        share = abs(float(text))
        estimate = {"median": share, "q05": share - 0.02, "q95": share + 0.02, "unit": ""}
        mixing = {"ess_bulk": 50, "r_hat": 2.0 if text[0] == "+" else 1.0}
        record = {"format_version": 1, "versions": ["jaxmtt"], "settings": {}, "warnings": []}
        record |= {"links_stable": text[0] != "-", "estimates": {"state_fraction[0]": estimate}}
        record |= {"diagnostics": {"state_fraction[0]": mixing}, "at": time.time()}
        record["watched_converged"] = text[0] != "+"
        for name in "run.npz", "detections.csv", "tracks.csv", "posterior.nc", "report.html":
            (out / name).write_text(text)
        (out / "summary.json").write_text(json.dumps(record))
        return types.SimpleNamespace(warnings=[])

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys.modules[jaxmtt.link.__module__], "link_one", link_one)
    monkeypatch.setattr("jaxmtt.compiling.programs.load_ahead", lambda: None)
    return found


def redone(calls, *words, code=0):
    """The movies that the command runs, and whether each continues its checkpoints."""
    calls.clear()
    run(*words, "--out", "out", code=code)
    return {name: options["resume"] for name, options in calls.items()}


def test_bad_files_stop_nothing_and_are_named(calls):
    write(d__a=0.3, d__b="bad", d__c="crash", d__e="+0.4")
    output = run("d", "absent.csv", "--out", "out", code=2)
    assert "3 of 5 files could not be linked: d/b.csv, d/c.csv, absent.csv" in output
    assert output.count("Advice for all.") == 1
    table = pd.read_csv("out/movies.csv", index_col="movie")
    assert table.status.tolist() == ["stable", "failed", "failed", "not converged", "failed"]
    assert table.low.notna().tolist() == [True, False, False, False, False]
    assert table.loc["e", ["median", "report"]].tolist() == [0.4, "e/report.html"]
    assert table.message["c"] == "ZeroDivisionError: oops"
    page = Path("out/index.html").read_text()
    assert "it has no &lt;time&gt;" in page
    assert 'href="./a/report.html"' in page and "b/report.html" not in page
    assert not Path("out/b").exists()


def test_the_same_command_does_only_what_is_missing_or_changed(calls):
    write(d__a=0.3, d__b=0.4, d__c=-0.5)
    assert redone(calls, "d") == {"a": False, "b": False, "c": False}
    Path("d/a.csv").touch()
    Path("out/a/summary.json").write_text(Path("out/a/summary.json").read_text() + "\n")
    assert redone(calls, "d/*.csv") == {}
    write(d__b=0.45, d__new=0.2)
    Path("out/c/report.html").unlink()
    assert redone(calls, "d") == {"b": False, "c": True, "new": False}
    assert redone(calls, "d", "--resume") == {"c": True}
    assert calls["c"]["in_company"] is False
    assert list(redone(calls, "d", "--draws", 50).values()) == [True] * 4
    assert list(redone(calls, "d", "--draws", 50, "--seed", 1).values()) == [False] * 4
    assert len(redone(calls, "d", "--draws", 50, "--seed", 1, "--overwrite")) == 4
    Path("config.toml").write_text("[priors]\nnoise_std = 1")
    assert len(redone(calls, "d", "--draws", 50, "--seed", 1, "--config", "config.toml")) == 4


def test_a_failed_replacement_loses_nothing_and_is_never_taken_for_done(calls):
    write(d__a=0.3)
    redone(calls, "d")
    write(d__a="bad")
    redone(calls, "d", code=2)
    assert Path("out/a/detections.csv").read_text() == "0.3"
    assert pd.read_csv("out/movies.csv")["median"].isna().all()
    write(d__a=0.3)
    assert redone(calls, "d") == {}
    Path("crash").touch()
    assert redone(calls, "d", "--seed", 1, code=2) == {"a": False}
    assert redone(calls, "d", "--seed", 2, code=2) == {"a": False}
    Path("crash").unlink()
    assert redone(calls, "d", "--seed", 2) == {"a": True}


def test_corrections_are_for_one_movie_and_are_never_lost(calls):
    write(d__a=0.3)
    redone(calls, "d")
    assert "one movie" in run("d", "--out", "out", "--resume", "--corrections", "c.csv", code=2)
    summary = Path("out/a/summary.json")
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"corrections": [{"row": 1}]}))
    assert redone(calls, "d") == {}
    assert "lose the corrections" in run("d", "--out", "out", "--seed", 1, code=2)
    assert redone(calls, "d", "--seed", 1, "--overwrite") == {"a": False}


def test_ctrl_c_stops_every_movie_and_the_same_command_continues(calls, monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread gets signals")
    monkeypatch.setattr("jaxmtt.workflow.experiment.executors.num_cores", lambda: 1)
    write(d__a=0.3, d__b=0.4, d__c=0.5)
    Path("ctrl-c-at-b").touch()
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert redone(calls, "d", code=130) == {"a": False, "b": False}
    finally:
        signal.signal(signal.SIGINT, usual)
    assert pd.read_csv("out/movies.csv").status.tolist() == ["stable", *["not finished"] * 2]
    Path("ctrl-c-at-b").unlink()
    assert redone(calls, "d") == {"b": True, "c": False}


def test_files_of_one_name_are_kept_apart_within_a_command_and_between_commands(calls):
    write(x__m=0.1, y__m=0.2, z__M=0.3, s1__det__det=0.4, s2__det__det=0.5)
    Path("x/index.html.csv").write_text("0.6")
    assert redone(calls, "x").keys() == {"m", "x-index.html"}
    assert redone(calls, "y").keys() == {"y-m"}
    assert redone(calls, ".", "x/../x/m.csv").keys() == {"z-M", "s1-det", "s2-det"}
    table = pd.read_csv("out/movies.csv")
    assert len(table) == 6
    assert all(Path(x.file).read_text() == str(x.median) for x in table.itertuples())
    Path("x").rename("moved")
    assert redone(calls, "moved/m.csv", "s1") == {}


def test_conditions_are_compared_and_users_text_stays_text(calls):
    shares = [0.28, 0.3, 0.33, 0.29, 0.9, 0.31, 0.48, 0.5, 0.53, 0.7]
    write(**{f"d__m{i}": x for i, x in enumerate(shares)}, **{"d__<i>#1": 0.5})
    labels = ["=1+1"] * 6 + ["<b>drug"] * 3 + ["pilot"]
    rows = [f"{label};m{i}.csv" for i, label in enumerate(labels)] + ["pilot;gone.csv"]
    Path("d/design.csv").write_text("\r\n".join(["Condition;File", *rows]), encoding="utf-8-sig")
    output = run("d", "--out", "out", "--conditions", "d/design.csv")
    for words in "'pilot' has too few movies", "not pooled: d/<i>#1", "movies: gone", "others: m4.":
        assert words in output
    pooled = pd.read_csv("out/conditions.csv")
    assert list(pooled) == ["condition", "quantity", "median", "low", "high"]
    assert pooled.condition.tolist() == ["'=1+1", "<b>drug", "pilot"]
    assert pooled.low[1] < 0.5 < pooled.high[1] and np.isnan(pooled.low[2])
    assert pd.read_csv("out/differences.csv").verdict[1:].tolist() == ["too few movies"] * 2
    page = Path("out/index.html").read_text()
    assert "<b>" not in page and "<i>" not in page and "./_i_%231/report.html" in page
    assert page.count("<circle") == 11 and page.count("point outlier") == 1
    assert redone(calls, "d/m*.csv") == {}
    assert not Path("out/conditions.csv").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("file,condition\nm.csv,a", "could be any of x-m, y-m"),
        ("file,condition\nx/m.csv,a\nx\\m,b", "is both 'a' and 'b'"),
        ("file,condition\nother.csv,a", "none of the movies"),
        ("x/m.csv,a\ny/m.csv,b", "needs a header"),
        ("", "needs a header"),
    ],
)
def test_a_bad_table_of_conditions_is_refused_before_any_run(calls, text, words):
    write(x__m=0.1, y__m=0.2)
    Path("c.csv").write_text(text)
    assert words in run("x", "y", "--out", "out", "--conditions", "c.csv", code=2)
    assert not calls and not Path("out").exists()


@pytest.mark.parametrize("out", [".", "out"])
@pytest.mark.parametrize("pattern", ["*", "**/*.csv"])
def test_a_pattern_that_the_shell_expands_may_match_the_results(calls, pattern, out):
    write(a=0.1, d__b=0.2)
    for count in 2, 0:
        calls.clear()
        assert "2 movies" in run(*Path().glob(pattern), "--out", out)
        assert len(calls) == count


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_name_that_is_not_utf_8_is_linked_and_listed(calls):
    write(**{"d__\udce9t\udce9": 0.1})
    assert len(redone(calls, "d")) == 1
    assert redone(calls, "d") == {}
    assert len(pd.read_csv("out/movies.csv")) == 1


def test_nothing_of_the_users_is_replaced(calls):
    write(a=0.1, b=0.2, conditions="file,condition\na,x\nb,y", out__a__tracks=0.3)
    assert "would be overwritten" in run(
        "?.csv", "--out", ".", "--conditions", "conditions.csv", code=2
    )
    assert "replace the input" in run("a.csv", "out/a/tracks.csv", "--out", "out", code=2)
    Path("out/a/run.npz").touch()
    assert "no part of this experiment" in run("a.csv", "b.csv", "--out", "out", code=2)
    assert calls.keys() == {"b"}
    assert "a single table" in run("a.csv", "b.csv", "--out", "out/a", code=2)
    assert "would be replaced" in run("?.csv", "--out", "out", "--params-from", "out/b", code=2)
    with locked("out"):
        assert "in use" in run("a.csv", "b.csv", "--out", "out", code=2)
    assert Path("conditions.csv").read_text().startswith("file,condition")


def test_other_bad_input_is_refused(calls, monkeypatch):
    write(d__a=0.1)
    Path("empty").mkdir()
    assert "holds no table" in run("empty", "--out", "out", code=2)
    assert "no file matches" in run("d/*.tsv", "--out", "out", code=2)
    assert "needs --params-from" in run("d", "--out", "out", "--hold", "all", code=2)
    Path("c.toml").write_text('[experiment]\nscheduler = "local"')
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "jaxmtt[dask]" in run("d/a.csv", "--out", "out", "--config", "c.toml", code=2)
    forking = ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork"))
    with pytest.raises(InputError, match="spawn"):
        jaxmtt.link("d", executor=forking)
    (closed := ThreadPoolExecutor()).shutdown()
    with pytest.raises(InputError, match=r"no table could be linked.*after shutdown"):
        jaxmtt.link("d", executor=closed)
    assert not calls and not Path("out").exists()


def test_one_table_is_told_from_several():
    rows, frame = np.ones((4, 3)), pd.DataFrame({"t": [1]})
    pair = rows[:, 0], rows[:, 1:]
    for one in rows, rows.tolist(), list(rows), list(map(tuple, rows)), frame, pair, "a.csv":
        assert not is_many(one)
    for several in [rows], [frame, "a.csv"], (frame, frame), [pair], {"a": frame}, "*.csv":
        assert is_many(several)

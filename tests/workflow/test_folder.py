"""What becomes of a run's folder, without a sampler."""

import dataclasses
import errno
import os
from types import SimpleNamespace

import click
import numpy as np
import pandas as pd
import pytest

import jaxmtt
from jaxmtt.cli.options import show_fit
from jaxmtt.errors import INTERRUPTED, InputError, JaxmttWarning
from jaxmtt.io.checkpoint import load_checkpoint, save_checkpoint
from jaxmtt.io.lock import locked
from jaxmtt.io.runs import save_run
from jaxmtt.workflow.folder import Folder
from jaxmtt.workflow.resuming import as_first_read, digests, find_stored
from tests.synthetic_results import make_data, make_fit

OLD, NEW = make_fit(*make_data(20)), make_fit(*make_data(30))


@pytest.fixture(autouse=True)
def short_report(monkeypatch):
    monkeypatch.setattr("jaxmtt.report.render_report", lambda fit: f"{len(fit.data)} " * 50_000)


def checkpointed(path, fit, **options):
    folder = Folder(path, fit.data, 0, **{"resume": False, "overwrite": False} | options)
    folder.prepare()
    run = SimpleNamespace(num_done=1, flatten=lambda: ({}, {"size": len(fit.data)}))
    folder.checkpoint(run, ())
    return folder


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir() if file.is_file()}


def test_the_old_run_stays_until_the_new_one_is_whole(tmp_path, monkeypatch):
    checkpointed(tmp_path, OLD).finish(OLD)
    before = contents(tmp_path)
    folder = checkpointed(tmp_path, NEW, overwrite=True)

    def too_large_for_the_report(descriptor):
        if os.fstat(descriptor).st_size == 150_000:
            raise OSError(errno.EFBIG, "File too large")

    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"report.*is intact"):
        patch.setattr(os, "fsync", too_large_for_the_report)
        folder.finish(NEW)
    assert contents(tmp_path) == before
    for fit in OLD, NEW:  # Either run can go on.
        assert find_stored(tmp_path, fit.data).meta["size"] == len(fit.data)
    Folder(tmp_path, NEW.data, 0, resume=True, overwrite=False).finish(NEW)
    assert len(jaxmtt.load(tmp_path).data) == load_checkpoint(tmp_path)[1]["size"] == 30
    assert {file.name for file in tmp_path.iterdir()} == set(before)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot lock a folder")
def test_a_folder_in_use_is_refused(tmp_path):
    with locked(out := tmp_path / "runs" / "a") as is_free:
        assert is_free
        with pytest.raises(InputError, match="in use by another run"):
            jaxmtt.sample(0, None, OLD.data, out=out, overwrite=True)
    assert list(tmp_path.iterdir()) == []


def test_the_digests_cover_every_array_and_an_older_checkpoint_has_one(tmp_path):
    data = OLD.data.replace(confidence=np.linspace(0, 1, 20))
    save_checkpoint(tmp_path, {}, digests(data))
    assert find_stored(tmp_path, data).data is data
    derived = {"time_residual", "seen_before", "num_groups", "source", "latents"}
    for name in {field.name for field in dataclasses.fields(data)} - derived:
        changed = dataclasses.replace(data, **{name: np.full(20, 7.0)})
        assert find_stored(tmp_path, changed).data is None, name
    save_checkpoint(tmp_path, {}, {"data_digest": digests(OLD.data)["data_digest"]})
    assert find_stored(tmp_path, data).data is data


def test_a_run_resumes_on_its_table_as_it_first_read_it(tmp_path):
    table = pd.DataFrame({"frame": 15 * np.arange(12), "id": 1, "left": np.arange(12) ** 2})
    table = table.assign(top=5, width=8, height=6)
    data = jaxmtt.read_detections(table)
    every_frame = jaxmtt.read_detections(table, scan_interval=1)
    uncentred = data.replace(value=data.value + data.origin, origin=0 * data.origin)
    save_run(make_fit(uncentred, np.zeros(12, int), clutter=0), tmp_path)
    for first in every_frame, uncentred:
        save_checkpoint(tmp_path, {}, {"data_digest": digests(first)["data_digest"]})
        with pytest.warns(JaxmttWarning, match="now read differently"):
            assert digests(as_first_read(data, tmp_path, True)) == digests(first)
    other = jaxmtt.read_detections(table.assign(top=6))
    assert as_first_read(other, tmp_path, True) is other


def test_an_interrupted_command_shows_its_results_and_then_ends_as_interrupted(tmp_path, capsys):
    fit = make_fit(*make_data(20), warnings=[INTERRUPTED])
    with click.Context(click.Command("fit")), pytest.raises(KeyboardInterrupt):
        show_fit(fit, tmp_path)
    assert "Results are in" in capsys.readouterr().out

import dataclasses
import errno
import json
import os
import warnings

import numpy as np
import pytest

from jaxmtt.errors import InputError
from jaxmtt.io.archive import pack
from jaxmtt.io.checkpoint import holds_checkpoint, save_checkpoint
from jaxmtt.io.runs import clear_run, holds_run, load_run, save_run
from tests.synthetic_results import make_data, make_fit, with_source

FILES = {"run.npz", "posterior.nc", "summary.json", "detections.csv", "tracks.csv"}


@pytest.fixture(scope="module")
def fit():
    data, truth = make_data(num_groups=2)
    data = with_source(data, name="熊.csv", notes=("merged",), group_names=("北", "south"))
    return make_fit(data, truth, settings={"group_names": data.source.group_names})


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("has_source", [True, False])
def test_a_run_loads_back_whole(tmp_path, fit, has_source):
    fit = fit if has_source else make_fit(*make_data(dim=1), names=("east", "north"))
    save_run(fit, tmp_path / "a" / "b")
    assert set(contents(tmp_path / "a" / "b")) == FILES
    loaded = load_run(tmp_path / "a" / "b")
    np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(fit))
    assert list(loaded.posterior) == list(fit.posterior)
    assert json.loads((tmp_path / "a" / "b" / "summary.json").read_text()) == fit.record


def test_links_and_track_columns_load_back(tmp_path, fit):
    size = len(fit.data)
    linked = dataclasses.replace(
        fit,
        previous=np.arange(size) - 1,
        link_probability=np.linspace(0, 1, size),
        track_columns={"speed/scale": np.arange(fit.track.max() + 1.0)},
    )
    save_run(linked, tmp_path)
    np.testing.assert_equal(dataclasses.asdict(load_run(tmp_path)), dataclasses.asdict(linked))


def test_arviz_opens_the_posterior(tmp_path, fit):
    save_run(fit, tmp_path)
    with warnings.catch_warnings(action="ignore"):
        import arviz

    opened = arviz.from_netcdf(tmp_path / "posterior.nc")
    for name, draws in fit.posterior.items():
        assert opened.posterior[name].dims[:2] == ("chain", "draw")
        np.testing.assert_array_equal(opened.posterior[name], draws)
    assert opened.posterior["group"].values.tolist() == ["北", "south"]
    assert opened.posterior["diffusion"].attrs["unit"] == "km/√day"
    assert opened.sample_stats["overflow"].dtype == bool
    np.testing.assert_array_equal(opened.prior["noise_std"][0], fit.prior["noise_std"])


def test_overwriting_must_be_asked_for_and_leaves_nothing_stale(tmp_path, fit):
    data, truth = make_data(dim=4)
    save_run(make_fit(with_source(data, is_boxes=True), truth), tmp_path)
    before = contents(tmp_path)
    assert set(before) == FILES | {"tracks.txt"}
    frames = [int(line.split(b",")[0]) for line in before["tracks.txt"].splitlines()]
    assert len(set(frames)) == len(frames)  # Times within one second are different frames.
    with pytest.raises(InputError, match="already holds a run"):
        save_run(fit, tmp_path)
    assert contents(tmp_path) == before
    save_run(fit, tmp_path, overwrite=True)
    assert set(contents(tmp_path)) == FILES
    assert load_run(tmp_path).record == fit.record


def test_a_disk_that_fills_midway_leaves_the_old_run(tmp_path, fit, monkeypatch):
    def fsync(_):
        if len(contents(tmp_path)) == len(FILES) + 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    save_run(fit, tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(InputError, match="the disk is full"):
        save_run(make_fit(*make_data()), tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_clearing_removes_only_the_run(tmp_path, fit):
    for name in ("notes.txt", "checkpoint-mine.npz"):
        (tmp_path / name).write_text("mine")
    save_checkpoint(tmp_path, {}, {})
    assert not holds_run(tmp_path)
    save_run(fit, tmp_path)
    assert holds_run(tmp_path)
    assert holds_checkpoint(tmp_path)
    clear_run(tmp_path)
    assert set(contents(tmp_path)) == {"notes.txt", "checkpoint-mine.npz"}


@pytest.mark.parametrize("name", ["detections.csv", "summary.json"])
def test_somebody_elses_file_is_never_replaced(tmp_path, fit, name):
    (tmp_path / name).write_text("[1]")
    for action in (clear_run, lambda folder: save_run(fit, folder, overwrite=True)):
        with pytest.raises(InputError, match=f"{name} is not part of a stored run"):
            action(tmp_path)
    assert contents(tmp_path) == {name: b"[1]"}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("run.npz", pack({}, {}, version=99), "format version 99.*upgrade"),
        ("summary.json", b'{"format_version": 2, "versions": {"jaxmtt": "9"}}', "upgrade"),
        ("run.npz", b"PK", "truncated or damaged"),
    ],
    ids=["newer archive", "newer summary", "damaged"],
)
def test_what_cannot_be_loaded_says_why(tmp_path, fit, name, content, message):
    save_run(fit, tmp_path)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_run(tmp_path)


def test_a_file_is_not_a_folder(tmp_path, fit):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        save_run(fit, tmp_path / "file")
    with pytest.raises(InputError, match="holds no finished run"):
        load_run(tmp_path / "file")

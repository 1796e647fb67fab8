"""Runs that releases wrote must open, whole, for good. Never rewrite a folder in `stored/`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxmtt
from jaxmtt.io.checkpoint import save_checkpoint
from jaxmtt.workflow.commands import read_as_before

STORED = Path(__file__).parent / "stored"
# The digest that release 0.1.0 gave the table of run-2, read with no option.
UNCOUNTED = "19c7ea41c265b7d58fdd8763e99c7cf2f43445f341d2cd65827554c988b0eb29"
each_run = pytest.mark.parametrize("run", sorted(STORED.glob("run-*")), ids=lambda run: run.name)


@each_run
def test_a_stored_run_loads_whole(run, tmp_path):
    fit = jaxmtt.load(run)
    assert fit.record == json.loads((run / "summary.json").read_text(encoding="utf-8"))
    with xr.open_datatree(run / "posterior.nc", engine="h5netcdf") as tree:
        for group in "posterior", "sample_stats":
            assert set(getattr(fit, group)) == set(tree[group].data_vars)
            for name, draws in getattr(fit, group).items():
                np.testing.assert_array_equal(draws, tree[group][name])
    fit.save(tmp_path)
    for name in "detections.csv", "tracks.csv":
        old, new = (pd.read_csv(folder / name) for folder in (run, tmp_path))
        pd.testing.assert_frame_equal(new[old.columns], old)


@each_run
@pytest.mark.filterwarnings("ignore::jaxmtt.JaxmttWarning")
def test_a_stored_checkpoint_resumes_under_its_stored_config(run, tmp_path):
    old, config = jaxmtt.load(run), jaxmtt.load_config(run / "config.toml")
    data = jaxmtt.read_detections(run / "input.csv", **config.table_options())
    length = old.record["settings"]["num_draws"]
    folder = shutil.copytree(run, tmp_path / "run")
    options = {"num_draws": length + 100, "out": folder, "resume": True, "progress": False}
    new = jaxmtt.sample(1, config.build_model(data), data, **options)
    for name, draws in old.posterior.items():
        np.testing.assert_array_equal(new.posterior[name][:, :length], draws)
    assert np.ptp(new.posterior["diffusion"][:, -50:]) > 0


def test_a_run_that_did_not_count_empty_frames_resumes_without_them(tmp_path):
    table = STORED / "run-2/input.csv"
    assert read_as_before(table, {}, STORED / "run-2").num_scans[0] == 8
    save_checkpoint(tmp_path, {}, {"data_digest": UNCOUNTED})
    assert read_as_before(table, {}, tmp_path).num_scans[0] == 7

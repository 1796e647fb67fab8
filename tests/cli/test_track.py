import json

import numpy as np
import pandas as pd
import pytest

CONFIG = """
[data]
scan_interval = 1
[model]
preset = "tracking"
motion = "random_walk"
[priors]
diffusion = 0.3
birth_rate = 0.1
birth_spread = 1
initial_targets = 3
detection_probability = 0.9
survival_probability = 0.98
"""


@pytest.fixture
def model(tmp_path):
    (tmp_path / "scene.toml").write_text(CONFIG)
    values = "--set", "noise_std=0.2", "--set", "clutter_rate=1"
    return "--config", tmp_path / "scene.toml", *values


def test_simulate_writes_the_paper_scenario_again_for_the_same_seed(run, tmp_path):
    for name, seed in ("a", 1), ("b", 1), ("c", 2):
        run("simulate", "--out", tmp_path / name, "--seed", seed)
    a, b, c = (pd.read_csv(tmp_path / name) for name in "abc")
    assert list(a) == ["time", "x", "y", "target", "true_x", "true_y"]
    assert a.equals(b) and not a.equals(c) and (len(a), a.target.nunique()) == (150, 30)
    columns = json.loads(run("inspect", tmp_path / "a", "--json").stdout)["columns"]
    assert columns == {"time": ["time"], "coords": ["x", "y"]}


def test_simulate_like_a_table_keeps_its_dates_and_its_place_on_the_map(run, tmp_path):
    rows = [f"2025-06-{day:02d} 12:00,{14 + day % 3 / 50},{45 + day / 200}" for day in range(1, 21)]
    like, out = tmp_path / "seen.csv", tmp_path / "new.csv"
    like.write_text("\n".join(["time,lon,lat", *rows]))
    values = "diffusion=1 km/sqrt(day)", "reversion_rate=1", "noise_std=100m"
    flags = [word for value in values for word in ("--set", value)]
    run("simulate", "--config", "bears", "--like", like, "--out", out, *flags)
    new = pd.read_csv(out)
    assert new.time[0].startswith("2025-06-01 12:00") and len(new) == 20
    assert np.abs(new.lat - 45).max() < 0.5 and 0 < np.abs(new.lat - new.true_lat).max() < 0.005


@pytest.mark.usefixtures("unoptimised")
def test_simulate_track_and_score(run, model, tmp_path):
    data, truth, out = tmp_path / "data.csv", tmp_path / "truth.csv", tmp_path / "run"
    run("simulate", *model, "--out", data, "--truth", truth, "--steps", 200)
    table = pd.read_csv(data)
    table[table.time != 100].to_csv(data, index=False)
    run("track", data, *model, "--out", out, "--slots", 16, "--particles", 16)

    scores = json.loads(run("score", out, truth, "--cutoff", 3, "--json").stdout)
    assert scores["mota"] > 0.7 and scores["idf1"] > 0.7
    assert json.loads(run("score", out, data, "--json").stdout)["adjusted_rand_index"] > 0.8
    assert 100 in set(pd.read_csv(out / "tracks.csv").time)
    assert "--overwrite" in run("track", data, *model, "--out", out, code=2).stderr
    assert "no posterior" in run("report", out, code=2).stderr


@pytest.mark.usefixtures("unoptimised")
def test_the_capacity_grows_in_mid_stream_and_keeps_the_tracks(run, tmp_path):
    rows = [(t, x) for t in range(300) for x in (0, 50, 100) if x < 100 or t >= 280]
    pd.DataFrame(rows, columns=["time", "x"]).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "line.toml").write_text(CONFIG + "noise_std = 0.2\nclutter_rate = 1e-12")
    flags = "--slots", 2, "--particles", 1, "--coords", "x", "--out", tmp_path / "run"
    flags += "--set", "birth_rate=1e-5"  # One particle cannot take back an unlikely birth.
    run("track", tmp_path / "data.csv", "--config", tmp_path / "line.toml", *flags)
    labelled = pd.read_csv(tmp_path / "run" / "detections.csv")
    assert (labelled.track == labelled.x // 50).all()
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["settings"]["num_slots"] == 4


@pytest.mark.usefixtures("unoptimised")
def test_sightings_without_clutter_give_one_row_for_each_detection(run, tmp_path):
    (tmp_path / "a.csv").write_text("time,x,y\n0,10.1,10\n1,50,40.2\n2,10.5,10.3\n3,50.2,40\n")
    values = [f"--set={name}=0.5" for name in ("diffusion", "reversion_rate", "noise_std")]
    run("track", tmp_path / "a.csv", "--config", "paper", *values, "--out", tmp_path / "run")
    tracks = pd.read_csv(tmp_path / "run/tracks.csv").sort_values("time")
    assert tracks["track"].tolist() == [0, 1, 0, 1]
    np.testing.assert_allclose(tracks["x"], [10.1, 50, 10.5, 50.2], atol=0.5)

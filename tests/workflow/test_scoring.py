import numpy as np
import pandas as pd
import pytest

from jaxmtt.analysis.results import Results, Tracks
from jaxmtt.errors import InputError, JaxmttWarning
from jaxmtt.io.export import detections_table, tracks_table
from jaxmtt.io.runs import save_run
from jaxmtt.io.tables import read_detections
from jaxmtt.workflow.scoring import score
from tests.synthetic_results import make_data, make_fit


def two_lanes(label):
    rows = [(t / 3, t, 10.0 * lane, lane) for t in range(4) for lane in (0, 1)]
    return pd.DataFrame(rows, columns=["time", "x", "y", label])


def results_of(data, track, shift):
    """A run whose tracks are its detections, moved by `shift` in model units."""
    mean = data.value + data.origin + shift
    tracks = Tracks(data.time, track, mean, np.ones_like(mean))
    return Results(data, {}, {}, {}, None, None, track, np.ones(len(track)), tracks, {})


def test_rounded_times_and_reordered_columns_still_meet():
    run = two_lanes("track").eval("x = x + 1")[["y", "track", "x", "time"]]
    scores = score(run, two_lanes("target").round({"time": 2}), cutoff=3)
    assert (scores["num_frames"], scores["ospa"], scores["gospa"], scores["idf1"]) == (4, 1, 2, 1)
    assert scores["adjusted_rand_index"] is None
    assert "'target'" in scores["notes"][0]


def test_times_that_the_truth_lacks_are_reported_or_counted():
    run, truth = two_lanes("track"), two_lanes("target")[:6]
    scores = score(run, truth, cutoff=2)
    assert scores["gospa"] == 0
    assert "Left out 2 rows of the run" in " ".join(scores["notes"])
    assert score(run, truth, cutoff=2, frames="all")["gospa_false"] == 2 / 4


def test_two_close_times_of_the_run_do_not_share_a_frame():
    truth = pd.DataFrame({"time": [0, 10, 20], "x": [0, 1, 2]})
    run = pd.DataFrame({"time": [0, 10, 10.1, 20], "x": [0, 1, 1, 2]})
    assert score(run, truth, cutoff=1, coords="x")["gospa"] == 0


def test_clutter_is_no_target_but_counts_in_the_rand_index():
    run = two_lanes("track").replace({"track": {1: -1}})
    scores = score(run, two_lanes("target"), cutoff=2)
    assert (scores["num_tracks"], scores["gospa_missed"], scores["mota"]) == (1, 1, 0.5)
    chance = 6 * 12 / 28
    assert scores["adjusted_rand_index"] == pytest.approx((6 - chance) / (9 - chance))


def test_a_column_that_numbers_rows_is_no_identity():
    truth = two_lanes("id").assign(id=range(8))
    assert score(two_lanes("track"), truth, cutoff=2)["idf1"] is None


def test_longitude_and_latitude_are_scored_in_km_from_a_fit_or_its_tables():
    truth = pd.DataFrame(
        {
            "time": pd.date_range("2020-05-01 07:13", periods=6, freq="5h")[::-1],
            "lon": [14.0, 14.3, 14.01, 14.31, 14.02, 14.32],
            "lat": [45.0, 45.2, 45.01, 45.21, 45.02, 45.22],
            "who": list("ababab"),
        }
    )
    results = results_of(read_detections(truth, length_unit="m"), np.arange(6) % 2, [300, 400])
    for run, error, agreement in [
        (results, 0.5, 1),
        (tracks_table(results), 0.5, None),
        (detections_table(results), 0, 1),
    ]:
        scores = score(run, truth, cutoff=2, identity="who")
        assert scores["ospa"] == pytest.approx(error, abs=1e-4)
        assert (scores["adjusted_rand_index"], scores["length_unit"]) == (agreement, "km")


def test_a_headerless_truth_wraps_by_the_name_in_the_run(tmp_path):
    (tmp_path / "truth.txt").write_text("0,359,40\n1,358,40\n")
    data = read_detections(pd.DataFrame({"time": [0, 1], "azimuth": [2, 1], "elevation": [44, 44]}))
    results = results_of(data, np.zeros(2, int), 0)
    for run in results, tracks_table(results):
        assert score(run, tmp_path / "truth.txt", cutoff=20, wrap={"azimuth": 360})["ospa"] == 5


def test_flags_reach_a_table_that_cannot_be_read_without_them(tmp_path):
    (tmp_path / "run.txt").write_text("0,1,2,3\n1,1,2,3\n")
    (tmp_path / "truth.txt").write_text("0,1,2,4\n1,1,2,4\n")
    files = tmp_path / "run.txt", tmp_path / "truth.txt"
    assert score(*files, cutoff=5, columns="time,x,y,z")["ospa"] == 1


def test_boxes_are_scored_by_their_centres(tmp_path):
    (tmp_path / "gt.txt").write_text(
        "1,1,0,0,10,20,1,1,1\n2,1,0,0,10,20,1,1,1\n2,2,9,9,9,9,0,1,1\n"
    )
    (tmp_path / "run.txt").write_text("1,7,0,0,16,28,1,-1,-1,-1\n2,8,0,0,16,28,1,-1,-1,-1\n")
    with pytest.warns(JaxmttWarning, match="marked to be ignored"):
        scores = score(tmp_path / "run.txt", tmp_path / "gt.txt", cutoff=50)
    assert (scores["ospa"], scores["identity_switches"], scores["num_true_targets"]) == (5, 1, 1)


def test_a_stored_run_scores_as_the_fit_did(tmp_path):
    data, labels = make_data()
    fit, truth = make_fit(data, labels), data.replace(identity=labels)
    save_run(fit, tmp_path)
    scores = score(tmp_path, truth)
    assert scores == score(fit, truth)
    assert 0.5 < scores["adjusted_rand_index"] < 1


def test_a_run_without_tracks_misses_everything():
    data = read_detections(two_lanes("target"))
    nothing = Tracks(np.zeros(0), np.zeros(0, int), np.zeros((0, 2)), np.zeros((0, 2)))
    results = Results(data, {}, {}, {}, None, None, np.full(8, -1), None, nothing, {})
    scores = score(results, two_lanes("target"), cutoff=2)
    assert (scores["ospa"], scores["mota"], scores["adjusted_rand_index"]) == (2, 0, 0)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.eval("time = time + 100"), {}, "no time in common"),
        (lambda t: t.assign(z=t.x), {}, "the truth has x, y, z"),
        (lambda t: t.rename(columns={"x": "lon", "y": "lat"}), {}, "map coordinates"),
        (lambda t: t[:1], {}, "give --cutoff"),
        (lambda t: t, {"wrap": {"bearing": 360}}, "not a coordinate"),
        (lambda t: t, {"frames": "some"}, "frames must be"),
    ],
)
def test_what_cannot_be_compared_is_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        score(two_lanes("track"), change(two_lanes("target")), **options)


def test_the_raw_sound_detections(data_dir):
    files = (data_dir / "sound" / f"moving_{name}.txt" for name in ("estimated", "reference"))
    scores = score(*files, cutoff=20, wrap={"azimuth": 360}, columns="time,azimuth,elevation")
    assert scores["ospa"] == pytest.approx(3.93, abs=0.005)


@pytest.mark.parametrize("name", ["track_id", "TRACK_ID", "particle", "trackId", "object_id"])
def test_the_run_s_identity_has_many_names(name):
    run = two_lanes(name).assign(id=[0, 1, 1, 0] * 2)
    scores = score(run, two_lanes("target"), cutoff=2)
    assert scores["idf1"] == 1
    assert repr(name) in scores["notes"][1]
    assert score(run, two_lanes("target"), cutoff=2, run_identity="id")["idf1"] == 0.5
    with pytest.raises(InputError, match="no column 'who' for --run-id"):
        score(run, two_lanes("target"), cutoff=2, run_identity="who")


def test_groups_are_scored_apart():
    truth = two_lanes("target").assign(movie=list("ab" * 4))
    data = read_detections(truth, group="movie")
    results = results_of(data, np.asarray(data.group), 0)
    for run in results, tracks_table(results), detections_table(results):
        scores = score(run, truth, cutoff=2, group="movie")
        assert (scores["num_frames"], scores["mota"]) == (8, 1)
    assert score(results, truth.assign(movie=list("ba" * 4)), cutoff=2)["mota"] == -1
    assert "Pooled" in " ".join(score(tracks_table(results), truth, cutoff=2)["notes"])
    with pytest.raises(InputError, match="name its column with --group"):
        score(results, two_lanes("target"), cutoff=2)
    with pytest.raises(InputError, match="give it a column 'group'"):
        score(two_lanes("track"), truth, cutoff=2, group="movie")


def test_the_units_of_both_headers_count():
    truth = two_lanes("target").rename(columns={"time": "t (s)", "x": "x (m)", "y": "y (m)"})
    run = two_lanes("track").eval("time = time * 1000\nx = x * 100 + 50\ny = y * 100")
    run = run.rename(columns={"time": "t (ms)", "x": "x (cm)", "y": "y (cm)"})
    assert score(run, truth, cutoff=2)["ospa"] == pytest.approx(0.5)
    with pytest.raises(InputError, match=r"in pixel and .* in m"):
        score(run.rename(columns=lambda name: name.replace("cm", "px")), truth, cutoff=2)


def test_a_coordinate_that_never_varies_is_scored_only_if_both_have_it():
    run, truth = two_lanes("track"), two_lanes("target").assign(z=0.0)
    assert score(run, truth, cutoff=2)["coords"] == ["x", "y"]
    assert score(run.assign(z=1.0), truth, cutoff=2)["ospa"] == 1

import csv
import dataclasses
import io

import numpy as np
import pandas as pd
import pytest

from jaxmtt.analysis.results import Results, Tracks
from jaxmtt.errors import InputError
from jaxmtt.io import export
from jaxmtt.io.csv_text import to_csv_text
from jaxmtt.io.tables import read_detections

pytestmark = pytest.mark.filterwarnings("ignore::jaxmtt.errors.JaxmttWarning")

SIGHTINGS = """time,lon,lat,track
2025-06-02 10:00,-14.5,45.5,a
2024-06-01 10:00,-14.6,45.4,b
2025-06-02 10:00,-14.5,45.5,c
2025-06-03 10:00,,,d
"""


@pytest.fixture
def fitted(tmp_path):
    """Results whose tracks pass exactly through the detections."""

    def make(text, track, **options):
        (tmp_path / "data.txt").write_text(text)
        data, track = read_detections(tmp_path / "data.txt", **options), np.array(track)
        mean = data.value + data.origin
        tracks = Tracks(data.time, track, mean, np.full_like(mean, 0.1))
        probability = np.linspace(0.5, 1, len(track))
        return Results(data, {}, {}, {}, None, None, track, probability, tracks, {})

    return make


def test_detections_keep_the_input_rows(fitted):
    text = to_csv_text(export.detections_table(fitted(SIGHTINGS, [0, 1])))
    added = [
        "track,track_probability,status",
        "1,1.0,used",
        "0,0.5,used",
        "1,1.0,merged",
        ",,missing",
    ]
    lines = SIGHTINGS.replace("track", "input_track").splitlines()
    assert text.splitlines() == [f"{a},{b}" for a, b in zip(lines, added, strict=True)]


def test_typed_detections_have_numbers_and_dates(fitted):
    text = """Datum;Zeit;lon;lat;tag;Gewicht;Notiz
13.06.2025;10:00;9,5;45°30'N;007;9;1
14.06.2025;11:30;10,25;45,25;012;10,5;a
15.06.2025;12:00;;;013;;
"""
    table = export.detections_table(fitted(text, [0, 0], time=["Datum", "Zeit"]), typed=True)
    assert table["Datum"].tolist() == [
        *pd.to_datetime(["2025-06-13 10:00", "2025-06-14 11:30", ""])
    ]
    expected = [[9.5, 45.5, 9], [10.25, 45.25, 10.5], [np.nan] * 3]
    np.testing.assert_allclose(table[["lon", "lat", "Gewicht"]], expected)
    assert table["tag"].tolist() == ["007", "012", "013"]
    assert table["Notiz"].tolist() == ["1", "a", ""]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("frame,x,y\n9,9.5,1\n10,10.1,2\n", {}, {"frame": [9, 10], "x": [9.5, 10.1]}),
        ("a,b,c\n9,9.5,1\n10,10,2\n", {"columns": ["time", "x", "y"]}, {"b": [9.5, 10]}),
        (
            "year,month,day,x,y\n2024,9,1,0,1\n2024,10,2,1,0\n",
            {},
            {"month": [9, 10], "year_month_day": pd.to_datetime(["2024-09-01", "2024-10-02"])},
        ),
    ],
)
def test_typed_detections_keep_plain_numbers_as_written(fitted, text, options, expected):
    table = export.detections_table(fitted(text, [0, 0], **options), typed=True)
    for name, values in expected.items():
        found = table[name].dt.normalize() if table[name].dtype.kind == "M" else table[name]
        assert found.tolist() == list(values)


def test_tracks_are_in_the_input_units(fitted):
    frame = export.tracks_table(fitted(SIGHTINGS, [0, 1], group="year"))
    assert list(frame) == ["time", "track", "lon", "lat", "east_std_km", "north_std_km", "group"]
    np.testing.assert_allclose(frame[["lon", "lat"]], [[-14.6, 45.4], [-14.5, 45.5]])
    assert frame["group"].tolist() == ["2024", "2025"]
    assert to_csv_text(frame).splitlines()[1].startswith("2024-06-01 10:00:00,0,")


def test_formulas_stay_text_and_numbers_stay_numbers():
    risky = ["=1+1", "+cmd|x", "-2+3", "@SUM(A1)", "\t=1", " =1"]
    harmless = ["-1.5", "-1,5e-3", "+3", "-", "a=b", "<b>"]
    text = to_csv_text(pd.DataFrame({"=name": [*risky, *harmless, "a\r=1"], "n": -1.0}))
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    assert header == ["'=name", "n"]
    assert [row[0] for row in rows] == [*("'" + cell for cell in risky), *harmless, "a\n=1"]
    assert {row[1] for row in rows} == {"-1.0"}


def test_motmetrics_reads_back_the_boxes(fitted):
    motmetrics = pytest.importorskip("motmetrics")
    truth = "1,1,10,20,4,8,1,-1,-1,-1\n1,2,50,20,6,9,1,-1,-1,-1\n2,1,11.5,20,4,8,1,-1,-1,-1\n"
    written = export.mot_text(fitted(truth, [0, 1, 0]))
    frames = [motmetrics.io.loadtxt(io.StringIO(text)) for text in (truth, written)]
    pd.testing.assert_frame_equal(*frames, check_dtype=False)
    with pytest.raises(InputError, match="boxes"):
        export.mot_text(fitted(SIGHTINGS, [0, 1]))


def test_links_name_input_rows(fitted):
    links = {"previous": np.array([-1, 0]), "link_probability": np.float32([0.9, 0.7])}
    links["associations"] = np.array([[[0, 0]] * 7 + [[0, 1]] * 3])
    results = dataclasses.replace(fitted(SIGHTINGS, [0, 0]), **links)
    assert [line.split(",", 6)[6] for line in export.detections_csv(results).splitlines()] == [
        "status,previous,link_probability,alternative,alternative_probability",
        "used,1,0.7,,0.3",
        "used,,0.9,,0.0",
        "merged,1,0.7,,0.3",
        "missing,,,,",
    ]
    added = export.added_columns(results)
    pd.testing.assert_frame_equal(added, export.detections_table(results).iloc[:, 4:])


def test_each_track_carries_its_own_columns(fitted):
    results = fitted("time,x,y\n0,0,0\n0,5,5\n1,0,1\n", [1, 0, 1])
    results = dataclasses.replace(
        results, track_columns={"scale": np.float32([0.1, 3]), "x": [7, 8]}
    )
    frame = pd.read_csv(io.StringIO(export.tracks_csv(results)))
    assert frame[["input_x", "scale", "x"]].to_numpy().tolist() == [
        [0, 3, 8],
        [5, 0.1, 7],
        [0, 3, 8],
    ]


@pytest.mark.parametrize(
    ("x", "std", "written"),
    [
        (np.float32([0.1, 412.3]), np.float32(0.3), ["0.1,0.3", "412.3,0.3"]),
        (np.float32([1e-9, 7e-9]), np.float32(3e-10), ["1e-09,3e-10", "7e-09,3e-10"]),
        ([5e6 + 0.1234, 6e6], 0.01, ["5000000.1234,0.01", "6000000.0,0.01"]),
        ([np.nan, 2.5], np.nan, [",", "2.5,"]),
    ],
)
def test_the_tracks_file_drops_noise_and_keeps_precision(fitted, x, std, written):
    results = fitted("time,x\n0,0\n1,1\n", [0, 0], coords=["x"])
    mean = np.array(x, float)[:, None]
    tracks = results.tracks._replace(mean=mean, std=np.full_like(mean, std))
    lines = export.tracks_csv(dataclasses.replace(results, tracks=tracks)).splitlines()
    assert [line.split(",", 2)[2] for line in lines[1:]] == written


@pytest.mark.parametrize("odd", ["plain", "", "a,b", 'say "so"', "two\nlines", None, 3])
def test_the_csv_is_what_pandas_would_write(odd):
    frame = pd.DataFrame(
        {
            "text": ["-1.5", odd],
            "a,b": [np.nan, 1e-7],
            "single": np.float32([0.1, 2]),
            "count": pd.array([None, 3], "Int64"),
            "flag": [True, False],
            "day": pd.to_datetime(["2025-01-02", None]),
        }
    )
    for part in frame, frame[["text"]], frame[:0]:
        assert to_csv_text(part) == part.to_csv(index=False, lineterminator="\n")


@pytest.mark.parametrize("cell", ["=1", " @a", "-1+2", "＝1", "\t1", "\n=1", "\u3000+a"])
def test_one_formula_among_numbers_is_found(cell):
    for cells in [cell, "-1"], ["-1", cell]:
        text = to_csv_text(pd.DataFrame({"a": cells, "b": 1}))
        assert ["'" + cell, "1"] in list(csv.reader(io.StringIO(text, newline="")))

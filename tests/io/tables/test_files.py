"""Small made-up files, each in the shape that another program writes."""

import io
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxmtt.errors import InputError
from jaxmtt.workflow.scoring import score

FILES = Path(__file__).parent / "files"
MICRONS = [10.134, 20.847]
PIXELS = [266.78, 135.88]
BOX = [281.78, 175.88, 30, 80]


def places(data):
    return data.source.to_input(data.value + data.origin)


@pytest.mark.parametrize(
    ("name", "size", "scans", "time", "first", "note"),
    [
        ("flat-z.csv", 90, 30, "POSITION_T", [9.4106, 19.4259], "'POSITION_Z', which never"),
        ("fiji-min-as-time.csv", 8, 4, "Slice", MICRONS, "Fiji"),
        ("seconds-of-day.csv", 5, 5, "time", [11.5, 48.1], "Took 'time'"),
        ("quoted-header.csv", 6, 3, "frame", [1000.5, 2000.5], "ThunderSTORM"),
        ("gbif-quote-pair.csv", 6, 6, "eventDate", [14.2, 46.1], "quotation marks as text"),
        ("empty-frames.csv", 16, 46, "frame", [6.964, 5.055], "30 of them empty"),
        ("ais-lon-181.csv", 19, 19, "BaseDateTime", [-90.2, 29.1], "(line 5): longitude 181"),
        ("null-island.csv", 17, 17, "time", [0.1, 50.5], "3 rows (lines 5,"),
        ("hemisphere-columns.csv", 4, 4, "Date", [-70.5, -33.1], "'N/S'"),
        ("gbif-absent.csv", 4, 4, "eventDate", [14.2, 46.1], "(lines 3 and 6)"),
        ("mixed-units.csv", 8, 4, "Time (s)", [*MICRONS, 0], "from nm to µm"),
        ("past-midnight.csv", 4, 4, "time", [1, 1], "passes midnight (line 4)"),
        ("trackmate-four-headers.csv", 8, 4, "POSITION_T", MICRONS, "TrackMate"),
        ("trackpy-frame-twice.csv", 8, 4, "frame", MICRONS, "trackpy"),
        ("gbif-date-ranges.csv", 4, 4, "eventDate", [14.2, 46.1], "(lines 3, 5 and 6)"),
        ("dms-spaces.csv", 3, 3, "date", [-4.436667, 46.223333], "Projected"),
        ("dms-garmin.csv", 3, 3, "date", [-4.436667, 46.223333], "Projected"),
        ("dms-nomark.csv", 3, 3, "date", [-4.436667, 46.223333], "Projected"),
        ("dlc-two-animals.csv", 8, 4, "frame", MICRONS, "2 individuals"),
        ("kitti-labels.txt", 8, 4, "frame", [1.01, 20.85], "(line 9): a DontCare"),
        ("waypoints.gpx", 5, 5, "time", [14.1, 46.1], "UTC"),
        ("points.kml", 5, 5, "time", [14.1, 46.1], "UTC"),
        ("zipped-csv.zip", 6, 6, "eventDate", [14.2, 46.1], "'0001.csv'"),
        ("footer-nul.txt", 5, 5, "First Frame", [1000.5, 2000.5], "lines 7 and 8 as a footer"),
        ("frame-and-whole-seconds.csv", 48, 30, "frame", [104, 100], "6 of them empty"),
        ("rounded-time-200fps.csv", 48, 30, "Frame", [104, 100], "'Time' is rounded"),
        ("t-gap.csv", 300, 220, "t", [60.21, 89], "200 of them empty"),
        ("cellprofiler.csv", 18, 6, "ImageNumber", PIXELS, "CellProfiler"),
        ("palmtracer.txt", 48, 8, "Plane", [40.28, 20.464], "0.16 µm"),
        ("mtrackj.csv", 18, 6, "t [sec]", PIXELS, "MTrackJ"),
        ("napari-points.csv", 18, 6, "axis-0", PIXELS[::-1], "'axis-0' for the frame"),
        ("epoch-ms.geojson", 3, 3, "date", [141, 43], "--time-unit ms"),
        ("kml-html-balloon.kml", 2, 2, "time", [141.1, 43.1], "UTC"),
        ("mot-header.csv", 18, 6, "frame", BOX, "MOTChallenge"),
        ("mot-xyxy.txt", 18, 6, "frame", [415.17, 243.82, 296.78, 215.88], "--box-format corners"),
        ("kitti-2d.txt", 8, 4, "frame", [140, 180, 80, 60], "two corners"),
        ("supervision.csv", 18, 6, "frame_index", BOX, "two corners"),
        ("annolid.csv", 18, 6, "frame_number", BOX, "two corners"),
        ("coco-results.json", 18, 6, "image_id", BOX, "a corner and a size"),
        ("dlc-minus1.csv", 10, 6, "frame", PIXELS, "-1 for a missing coordinate in 2 rows"),
        ("dlc-single.csv", 5, 4, "frame", [200.5, 150], "'nose.x'"),
        ("dlc-brackets.csv", 3, 3, "frame", [1, 2], "'paw(L).x'"),
        ("index-1d.csv", 18, 6, "seconds", PIXELS[:1], "'depth' as the coordinates"),
        ("regionprops-area.csv", 18, 6, "frame", PIXELS[::-1], "'centroid-0', 'centroid-1'"),
        ("idtracker.csv", 18, 6, "time", PIXELS, "3 individuals"),
        ("utrack-matrix.csv", 44, 8, "frame", [6.729, 49.331], "6 tracks"),
        ("smap.csv", 48, 8, "frame", [4028, 2046.4, 71.76], "SMAP"),
        ("btrack-dummies.csv", 44, 8, "t", [40.28, 20.464], "filled in by the tracker"),
        ("quot.csv", 48, 8, "frame", [40.28, 20.464], "errors in 'x_err', 'y_err'"),
        ("quot.csv", 48, 8, "frame", [40.28, 20.464], "3 rows (lines 7, 23 and 39) whose fit"),
        ("trex.csv", 5, 6, "timestamp", [26.678, 13.588], "(line 5): no coordinates"),
        ("rapidstorm.txt", 18, 6, "frame", [2667.8, 1358.8], "line 1"),
        ("fiji-hyperstack.csv", 9, 3, "Frame", [10, 20], "--coords X,Y,Slice"),
        ("degrees-with-colons.csv", 3, 3, "date", [-7.76, 12.5], "Projected"),
        ("dwc-datum.txt", 2, 2, "eventDate", [139, 35], "(line 3) whose 'geodeticDatum'"),
        ("camtrap-levels.zip", 4, 4, "eventStart", [4, 51], "deployments.csv"),
        ("dwca-event-core.zip", 1, 1, "eventDate", [141.2, 43], "event.txt"),
        ("ais-base-station.csv", 2, 2, "# Timestamp", [10.9, 56.4], "(line 3): a base station"),
        ("movebank-undeployed.csv", 3, 3, "timestamp", [8.9, 47.7], "(line 2) from a tag"),
        ("gz-in-zip.zip", 2, 2, "time", [1, 2], "'p.csv.gz'"),
    ],
)
def test_a_file_reads_with_no_flags(read, name, size, scans, time, first, note):
    data = read(FILES / name)
    source = data.source
    assert (len(data), len(source.scan_times), source.roles["time"][0]) == (size, scans, time)
    np.testing.assert_allclose(places(data)[0], first, atol=1e-6)
    assert note in " ".join(source.notes)
    assert data.identity is None


@pytest.mark.parametrize(
    ("name", "rows"), [("gbif-absent.csv", 6), ("null-island.csv", 20), ("kitti-labels.txt", 9)]
)
def test_rows_that_are_no_detection_can_be_kept(read, name, rows):
    assert "no detection" in read(FILES / name, outliers="drop").source.status
    assert len(read(FILES / name, non_detections="keep")) == rows


def test_a_dropped_outlier_does_not_turn_longitudes_round(read):
    data = read(FILES / "ais-lon-181.csv", outliers="drop", non_detections="keep")
    np.testing.assert_allclose(places(data)[:, 0], [-90.2] * 19, atol=0.02)


def test_times(read):
    assert np.ptp(read(FILES / "past-midnight.csv").time) == 3
    for name, index, moment in [
        ("seconds-of-day.csv", 4, "2022-08-15T12:00:04"),
        ("gbif-date-ranges.csv", 1, "2023-05-12T08:30"),
        ("dwc-few-times.txt", 0, "2024-06-01T05:10"),
        ("dwc-few-times.txt", 1, "2024-06-01T21:40"),
        ("dwc-few-times.txt", 4, "2024-06-04"),
        ("dwc-zone-twice.txt", 0, "2024-06-01T20:10"),
        ("kml-folder-time.kml", 1, "2024-06-02T05:00"),
    ]:
        data = read(FILES / name)
        assert data.source.time_to_input(data.time[index]) == np.datetime64(moment)


def test_durations_are_seconds(read):
    for source in (
        FILES / "duration.parquet",
        "time,x,y\n0 days 00:00:01.500000,1,1\n0 days 00:00:03,2,3\n",
        "time,x,y\nPT1.5S,1,1\nPT3S,2,3\n",
    ):
        data = read(source)
        assert (data.time.tolist(), data.source.time_unit) == ([1.5, 3], "s")


@pytest.mark.parametrize(
    ("name", "options", "size", "first"),
    [
        ("rapidstorm.txt", {"columns": "x,y,frame,amp"}, 18, [2667.8, 1358.8]),
        ("frame-id-class-box.txt", {"box": "4,5,6,7", "box_format": "size"}, 18, BOX),
        ("frame-id-class-box.txt", {"columns": "frame,id,class,left,top,width,height"}, 18, BOX),
        ("mot-xyxy.txt", {"box_format": "corners"}, 18, BOX),
        ("supervision.csv", {"box": "x_min,y_min,x_max,y_max"}, 18, BOX),
        ("annolid.csv", {"coords": "cx,cy"}, 18, BOX[:2]),
        ("idtracker.csv", {"pairs": "x2,y2,x3,y3"}, 12, [41.3, 332.34]),
        ("dwca-event-core.zip", {"sheet": "event.txt"}, 1, [141.2, 43]),
        ("quot.csv", {"where": "error_flag=0", "noise": "x_err,y_err"}, 45, [40.28, 20.464]),
        ("movebank-undeployed.csv", {"where": "individual-local-identifier!="}, 2, [14.1, 45.7]),
        ("big-ids.parquet", {"where": "id=1152921504606846978"}, 1, [2, 3]),
    ],
)
def test_a_flag_decides(read, name, options, size, first):
    data = read(FILES / name, **options)
    assert len(data) == size
    np.testing.assert_allclose(places(data)[0], first, atol=1e-6)


def test_a_class_is_not_taken_for_a_box_s_edge(read):
    with pytest.raises(InputError, match=r"column 3 looks like a class.*--box 4,5,6,7"):
        read(FILES / "frame-id-class-box.txt")


def test_identities(read):
    assert read(FILES / "big-ids.parquet", identity="id").identity.tolist() == [0, 1, -1]
    spots = read(FILES / "trackmate-untracked.csv", identity="TRACK_ID")
    assert spots.identity.tolist() == [0, -1] * 4
    assert read(FILES / "idtracker.csv", identity="individual").identity.tolist() == [0, 1, 2] * 6


@pytest.mark.parametrize("options", [{}, {"time": "Plane"}])
def test_a_calibration_is_applied_and_undone(read, options):
    data = read(FILES / "palmtracer.txt", **options)
    assert (data.source.length_unit, data.source.time_unit) == ("µm", "s")
    np.testing.assert_allclose(data.value[0], [40.28 * 0.16, 20.464 * 0.16])
    np.testing.assert_allclose(np.diff(data.source.scan_times), 0.02)
    assert data.source.time_to_input(data.source.scan_times).tolist() == list(range(1, 9))


def test_capitals_do_not_lose_nanometres(read):
    rows = "\n1,2,3\n2,3,5\n"
    assert read("FRAME,X [NM],Y [NM]" + rows).source.length_unit == "nm"
    radar = read("Time,X [NM],Y [NM]" + rows).source
    assert radar.length_unit is None
    assert "nautical miles" in radar.warnings[0]
    assert read(FILES / "smap.csv").source.length_unit == "nm"
    assert read(FILES / "rapidstorm.txt").source.length_unit == "nm"


@pytest.mark.filterwarnings("ignore::jaxmtt.errors.JaxmttWarning")
@pytest.mark.parametrize(
    ("run", "truth", "cutoff", "mota"),
    [
        ("trackmate-untracked-run.csv", "trackmate-untracked.csv", 2, 1),
        ("mot-run-on-distractor.txt", "mot-gt10.txt", None, 1),
        ("mot-run.txt", "mot-gt8.txt", None, 1),
        ("mot-run-zero-width.txt", "mot-gt9.txt", None, 0.95),
    ],
)
def test_scores_follow_the_specifications(run, truth, cutoff, mota):
    assert score(FILES / run, FILES / truth, cutoff=cutoff)["mota"] == pytest.approx(mota)


def test_a_run_with_the_truth_s_columns_has_the_truth_s_kind_of_box():
    boxes = pd.DataFrame(
        {"frame": [1, 2], "track": 1, "x": [5, 6], "y": 7, "width": 40, "height": 80}
    )
    scores = score(boxes, boxes, box="x,y,width,height", box_format="size")
    assert (scores["mota"], scores["ospa"], scores["match"]) == (1, 0, "overlap")


def test_units(read):
    flight = read(FILES / "altitude-metres.csv", coords="lon,lat,altitude (m)")
    np.testing.assert_allclose((flight.value + flight.origin)[:, 2], [0.9, 1, 1.1, 1.2, 1.3])
    np.testing.assert_allclose(places(flight)[0], [14.1, 46.1, 900])
    mixed = read(FILES / "mixed-units.csv")
    np.testing.assert_allclose((mixed.value + mixed.origin)[1], [40.764, 35.255, 0.9])


@pytest.mark.parametrize("names", ["POSITION_X,POSITION_Y,POSITION_T,TRACK_ID", "X,Y,T,Track ID"])
def test_any_of_trackmate_s_headers_names_a_column(read, names):
    *coords, time, identity = names.split(",")
    data = read(FILES / "trackmate-four-headers.csv", coords=coords, time=time, identity=identity)
    assert data.identity.tolist() == [0, 1] * 4
    assert (data.source.length_unit, data.source.time_unit) == ("µm", "s")


@pytest.mark.filterwarnings("ignore::jaxmtt.errors.JaxmttWarning")
@pytest.mark.parametrize(
    ("run", "truth", "options", "expected"),
    [
        ("groups.csv", "two-movies.csv", {"group": "movie"}, {"mota": -1, "num_frames": 4}),
        (
            "id-and-track-id.csv",
            "two-targets.csv",
            {},
            {"identity_switches": 2, "mota": 0.75, "idf1": 0.5},
        ),
        ("mot-distractor.txt", "mot-distractor.txt", {"cutoff": 50}, {"mota": 1, "idf1": 1}),
        ("mot-confidence-0.txt", "mot-distractor.txt", {"cutoff": 50}, {"mota": 1}),
        ("nanometres.csv", "micrometres.csv", {}, {"ospa": 0, "mota": 1}),
        ("no-true-targets.csv", "no-targets.csv", {}, {"mota": None}),
        ("empty-run.csv", "one-target.csv", {}, {"ospa": 4, "gospa": 2, "mota": 0}),
    ],
)
def test_scores(run, truth, options, expected):
    scores = score(FILES / f"score-{run}", FILES / f"truth-{truth}", **{"cutoff": 4} | options)
    assert {name: scores[name] for name in expected} == pytest.approx(expected, abs=1e-9)


def as_text(rows, separator=",", end="\n", quote=""):
    return "".join(
        separator.join(quote + c.replace('"', quote + '"') + quote for c in row) + end
        for row in rows
    )


def as_workbook(rows):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([float(c) if re.fullmatch(r"\d+\.?\d*", c) else c for c in row])
    book.save(buffer)
    return buffer.getvalue()


SAVED = {
    "decimal commas": lambda rows: re.sub(r"(?<=\d)\.(?=\d)", ",", as_text(rows, ";", "\r\n")),
    "Unicode text": lambda rows: as_text(rows, "\t", "\r\n").encode("utf-16"),
    "all quoted": lambda rows: as_text(rows, quote='"').encode("utf-8-sig"),
    "a title and empty rows": lambda rows: as_text([["My data", ""], [""] * 9, *rows, [""] * 9]),
    "lower case": lambda rows: as_text([[name.lower() for name in rows[0]], *rows[1:]]),
    "capitals": lambda rows: as_text(rows, end="\r").upper(),
    "another column": lambda rows: as_text([[*row, "checked"] for row in rows]),
    "workbook": as_workbook,
}


@pytest.mark.parametrize(
    "name",
    [
        *(
            "trackmate-four-headers.csv",
            "gbif-absent.csv",
            "palmtracer.txt",
            "smap.csv",
            "trex.csv",
        ),
        *("cellprofiler.csv", "mtrackj.csv", "napari-points.csv", "btrack-dummies.csv", "quot.csv"),
        *("mot-header.csv", "supervision.csv", "annolid.csv", "idtracker.csv", "index-1d.csv"),
        *("regionprops-area.csv", "dlc-minus1.csv", "dlc-single.csv", "dlc-brackets.csv"),
        *("utrack-matrix.csv", "kitti-2d.txt", "mot-gt8.txt", "rapidstorm.txt"),
    ],
)
def test_a_file_as_a_spreadsheet_saves_it(read, name):
    has_spaces = name in ("kitti-2d.txt", "rapidstorm.txt")
    lines = (FILES / name).read_text(encoding="utf-8").splitlines()
    rows = [re.split(" " if has_spaces else "[,\t]", line) for line in lines]
    clean = read(FILES / name)
    for how, save in SAVED.items():
        if how == "another column" and (has_spaces or name.startswith(("utrack", "mot-gt", "dlc"))):
            continue  # These are known by their columns' number or order.
        saved = read(save(rows))
        np.testing.assert_array_equal(saved.time, clean.time, how)
        np.testing.assert_array_equal(saved.value, clean.value, how)
        assert saved.source.length_unit == clean.source.length_unit, how
        assert saved.source.time_unit == clean.source.time_unit, how

import numpy as np
import pytest

from jaxmtt.errors import InputError, JaxmttWarning
from jaxmtt.io.tables import read_detections


def test_sorting_is_stable_and_rows_map_back(read):
    data = read("time,x,y\n2,9,0\n1,5,0\n1,3,0\n")
    assert data.value[:, 0].tolist() == [5, 3, 9]
    assert data.source.detection.tolist() == [2, 0, 1]


def test_bad_and_missing_cells_are_listed_by_line(read):
    text = 'time,x,y,note\n1,0,0,"a\nb"\n\n2,abc,0,\n3,NA,1,\n4,,,\n5,"7.5,",1,\n'
    with pytest.raises(InputError, match=r"line 5, column 'x': 'abc'.*--bad-rows drop"):
        read(text)
    source = read(text, bad_rows="drop").source
    assert source.status.tolist() == ["used", "bad", "missing", "missing", "used"]
    assert all(f"line {line}" in " ".join(source.notes) for line in (5, 6, 7, 8))
    partial = read(text, bad_rows="drop", partial=True)
    assert partial.observed.tolist() == [[True, True], [False, True], [True, True]]


def test_python_users_are_warned():
    with pytest.warns(JaxmttWarning, match="row 2"):
        read_detections(np.array([[0, 1, 2], [1, np.nan, np.nan]]))


def test_repeats(read):
    text = "time,x,y,who\n1,2,3,\n2,2,3,\n1,2.0,3,a\n4,0,0,a\n4,0,0,b\n"
    assert read(text).source.detection.tolist() == [0, 1, 0, 2, 2]
    assert read(text).identity is None
    assert len(read(text, merge_repeats=False)) == 5
    assert read(text, identity="who").identity.tolist() == [0, -1, 0, 1]
    assert "another identity (line 6)" in read(text, identity="who").source.warnings[0]


def test_outliers(read):
    points = np.random.default_rng(0).uniform(size=(30, 3))
    points[4, 1] = points[9, 0] = 50
    assert [w.count("(row ") for w in read(points).source.warnings] == [1, 1]
    status = read(points, outliers="drop").source.status
    assert np.flatnonzero(status == "outlier").tolist() == [4, 9]


@pytest.mark.parametrize(
    ("rules", "kept"),
    [
        ("kind=BEAR", [1]),
        ("kind~bear", [1, 2]),
        ("kind!~bear", [3]),
        ("kind=bear|fox", [1, 3]),
        ("n=2", [2]),
        (["n>=2", "kind!=fox"], [2]),
    ],
)
def test_selection(read, rules, kept):
    text = "time,x,y,kind,n\n1,0,0,bear,1\n2,0,0,Bear cub,2.0\n3,0,0,fox,10\n"
    assert read(text, where=rules).time.tolist() == kept


def test_groups_identities_and_marks(read):
    text = "date,x,y,who,cubs\n2025-01-01,0,0,a,10\n2024-05-01,1,0,a,2\n2024-06-01,2,0,,\n"
    data = read(text, group="year", identity="who", marks="cubs")
    assert (data.group.tolist(), data.source.group_names) == ([0, 0, 1], ("2024", "2025"))
    assert (data.identity.tolist(), data.source.identity_names) == ([0, -1, 1], ("a", "a"))
    assert data.marks[:, 0].tolist() == [0, -1, 1]
    assert data.source.mark_levels == {"cubs": ("2", "10")}


def test_each_sensor_has_its_own_scan(read):
    text = "time,bearing,sensor\n0,1,b\n0,1,a\n0,2,b\n2,1,a\n"
    assert read(text, sensor="sensor").scan.tolist() == [0, 1, 1, 2]
    regular = read(text, sensor="sensor", scan_interval=1)
    assert (regular.scan.tolist(), regular.num_scans[0]) == ([0, 1, 1, 4], 6)


def test_noise_is_converted_to_model_units(read):
    text = "time,lon,lat,error\n0,14,45,250\n1,14,45,\n"
    with pytest.raises(InputError, match="--noise-unit"):
        read(text, noise="error")
    np.testing.assert_allclose(read(text, noise="error", noise_unit="m").noise_std[:, 0], [0.25, 0])


@pytest.mark.parametrize("lons", [(14.0, 14.2), (179.9, -179.9), (359.9, 0.1)])
def test_projection_keeps_distances_and_goes_back(read, lons):
    data = read(f"time,lat,lon\n0,60.01,{lons[0]}\n1,60.01,{lons[1]}\n")
    values = data.value + data.origin
    sine = np.sin(np.radians(60.01))
    parallel_radius = 6378.137 * np.sqrt((1 - sine**2) / (1 - 0.00669438 * sine**2))
    np.testing.assert_allclose(
        values[1] - values[0], [parallel_radius * np.radians(0.2), 0], atol=1e-3
    )
    np.testing.assert_allclose(data.source.to_input(values), [[lon, 60.01] for lon in lons])
    assert data.source.resolution == pytest.approx(1.112, abs=1e-3)


def test_web_mercator_is_not_taken_at_face_value(read):
    data = read("time,x,y\n0,0,8399738\n1,2000,8399738\n", crs="EPSG:3857")  # At 60° north.
    assert np.ptp(data.value[:, 0]) == pytest.approx(1.0, abs=0.005)
    back = data.source.to_input(data.value + data.origin)
    np.testing.assert_allclose(back, [[0, 8399738], [2000, 8399738]], atol=1e-3)


def test_degrees_minutes_and_seconds(read):
    data = read("time\tlon\tlat\n0\t57°30′W\t19° 15' 36\" S\n")
    np.testing.assert_allclose(data.source.to_input(data.value + data.origin), [[-57.5, -19.26]])


def test_resolution(read):
    assert read("time,x,y\n0,1.25,3\n1,2.5,4\n").source.resolution == 0.01
    assert read(np.random.default_rng(0).normal(size=(5, 3))).source.resolution == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cords": "x,y"}, "did you mean 'coords'"),
        ({"bad_rows": "skip"}, "--bad-rows"),
        ({"identity": "who"}, "no column 'who' for --id"),
        ({"where": "x=7"}, "no row is left"),
        ({"group": "year"}, "needs dates"),
        ({"crs": "nowhere"}, "--crs"),
        ({"encoding": "klingon"}, "--encoding"),
        ({"scan_interval": 0}, "positive"),
        ({"scan_interval": 1e-9}, "over the limit"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read("time,x,y\n0,1,2\n1,2,3\n", **options)


@pytest.mark.parametrize(
    ("name", "options", "rows", "detections", "identities"),
    [
        ("sightings/2025sapporobearappearance.csv", {}, 396, 382, 0),
        ("sightings/bears.geojson", {"unknown_time": "drop"}, 1590, 1480, 0),
        ("sightings/families-2025.csv", {}, 35, 35, 0),
        ("animals/Brown bear Slovenia 1993-1999.csv", {}, 1898, 1834, 0),
        ("animals/jaguars-sao-bento.csv", {}, 8705, 8389, 0),
        ("animals/count-jaguars-2008.csv", {"identity": "animal"}, 150, 150, 9),
        ("animals/count-bears-1998.csv", {}, 150, 150, 0),
        ("sound/moving_estimated.txt", {"scan_interval": "auto"}, 1118, 1118, 0),
        ("pedestrians/det.txt", {}, 951, 951, 0),
        ("pedestrians/gt.txt", {"identity": "id"}, 1156, 1156, 10),
        ("aircraft/OpenSky_Plane_States.csv", {"identity": "icao24"}, 6052, 6052, 84),
    ],
)
def test_real_files(read, data_dir, name, options, rows, detections, identities):
    data = read(data_dir / name, **options)
    found = len(data.source.rows), len(data), len(data.source.identity_names)
    assert found == (rows, detections, identities)


def test_the_raw_sapporo_file_gives_the_cleaned_families(read, data_dir):
    raw = read(data_dir / "sightings/2025sapporobearappearance.csv", where="状況~親子", end=2025)
    clean = read(data_dir / "sightings/families-2025.csv")
    np.testing.assert_array_equal(raw.time, clean.time)
    np.testing.assert_allclose(np.sort(raw.value, 0), np.sort(clean.value, 0), atol=1e-6)


def test_none_is_a_category_of_a_mark_and_a_question_mark_is_missing(tmp_path):
    (tmp_path / "a.csv").write_text("time,x,y,cubs\n0,0,1,none\n1,2,3,two\n2,4,2,?\n")
    data = read_detections(tmp_path / "a.csv", marks="cubs")
    assert data.source.mark_levels == {"cubs": ("none", "two")}
    assert data.marks[:, 0].tolist() == [0, 1, -1]


def test_confidence_follows_its_detection(read):
    text = "time,x,y,score,p\n2,0,1,0.5,1\n1,2,3,0.25,2\n"
    np.testing.assert_array_equal(read(text).confidence, [0.25, 0.5])
    np.testing.assert_array_equal(read(text, confidence="p").confidence, [2, 1])
    assert read(text, confidence="none").confidence is None
    assert read(text.replace("0.25", "0.5")).confidence is None
    boxes = read("1,-1,10,20,4,8,0.75,-1,-1,-1\n4,-1,30,40,6,2,0,-1,-1,-1\n")
    np.testing.assert_array_equal(boxes.confidence, [0.75, 0])

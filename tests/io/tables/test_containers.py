"""Compressed, binary and XML formats, and quotation marks that enclose no cell."""

import bz2
import gzip
import io
import json
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxmtt.errors import InputError
from jaxmtt.io.tables import formats, table

CLEAN = b"time,x,y\n0,1,2\n1,3,4\n"
KML = """<kml xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2">
<Folder><Placemark><name>a</name><gx:Track>
<when>1970-01-01T12:00:00Z</when><when>1970-01-02T12:00:00Z</when>
<gx:coord>14 45 500</gx:coord><gx:coord>15 46 700</gx:coord>
</gx:Track></Placemark><Placemark><LineString/></Placemark></Folder></kml>"""
GPX = """<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1"><trk><name>a</name><trkseg>
<trkpt lon="14" lat="45"><ele>500</ele><time>1970-01-01T14:00:00+02:00</time></trkpt>
<trkpt lon="15" lat="46"><ele>700</ele><time>1970-01-02T12:00:00Z</time></trkpt>
</trkseg></trk></gpx>"""
GEOJSON = json.dumps(
    {
        "type": "FeatureCollection",
        "features": [
            {
                "id": "a",
                "geometry": {"type": "Point", "coordinates": [14 + i, 45 + i, 500 + 200 * i]},
                "properties": {"time": f"1970-01-0{i + 1} 12:00"},
            }
            for i in range(2)
        ],
    }
)
QUICK = settings(
    derandomize=True,
    deadline=None,
    max_examples=80,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


PACKED = {
    "gzip": gzip.compress(CLEAN, mtime=0),
    "bzip2": bz2.compress(CLEAN),
    "xz": lzma.compress(CLEAN),
    "zip": zipped({"a/b.csv": CLEAN, "__MACOSX/a/._b.csv": b"\0", "README.txt": b"Hello"}),
    "Darwin Core": zipped({"occurrence.txt": CLEAN, "verbatim.txt": b"", "meta.xml": b""}),
    "Parquet": pd.read_csv(io.BytesIO(CLEAN)).to_parquet(),
}


@pytest.mark.parametrize("kind", PACKED)
def test_packed_tables(read, kind):
    data = read(PACKED[kind])
    assert np.c_[data.time, data.value].tolist() == [[0, 1, 2], [1, 3, 4]]


@QUICK
@given(st.sampled_from(list(PACKED)), st.floats(0, 1), st.binary(max_size=2))
def test_a_damaged_file_gives_detections_or_one_line(read, kind, share, patch):
    raw = PACKED[kind]
    cut = int(share * len(raw))
    try:
        data = read(raw[:cut] + (patch and patch + raw[cut + len(patch) :]))
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert len(data) <= 2


def test_an_archive_of_several_tables_asks(read):
    raw = zipped({"a.csv": b"", "b.csv": CLEAN})
    with pytest.raises(InputError, match=r"--sheet from 'a\.csv', 'b\.csv'"):
        read(raw)
    assert len(read(raw, sheet="b.csv")) == 2


@pytest.mark.parametrize("pack", [gzip.compress, lambda raw: zipped({"a.csv": raw})])
def test_the_limit_is_on_the_unpacked_size(read, monkeypatch, pack):
    monkeypatch.setattr(table, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        read(pack(CLEAN * 100))


def test_running_out_of_memory_is_explained(read, monkeypatch):
    monkeypatch.setattr(formats, "split_text", lambda *_: np.empty(2**60, bool))
    with pytest.raises(InputError, match=r"not enough memory to read .*table\.csv"):
        read(CLEAN)


@pytest.mark.parametrize(
    ("content", "identity"),
    [(KML, "name"), (zipped({"doc.kml": KML}), "name"), (GPX, "track"), (GEOJSON, "id")],
    ids=["KML", "KMZ", "GPX", "GeoJSON"],
)
def test_points_on_a_map_bring_their_name_and_altitude(read, content, identity):
    assert read(content).value.shape == (2, 2)
    data = read(content, coords="lon,lat,altitude", identity=identity, center=False)
    assert (data.time.tolist(), data.source.identity_names) == ([0.5, 1.5], ("a",))
    np.testing.assert_allclose(data.value[:, 2], [0.5, 0.7])
    np.testing.assert_allclose(data.source.to_input(data.value), [[14, 45, 500], [15, 46, 700]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"SQLite format 3\0", "SQLite"),
        (b"II*\0", "an image"),
        (gzip.compress(b"X\n\0\0\0\3", mtime=0), "R data"),
        (zipped({"content.xml": b""}), "OpenDocument"),
        (zipped({"a.shp": b"", "a.dbf": b""}), "shapefile"),
        ('<?xml version="1.0"?><TrackMate/>', "TrackMate session"),
        ("<!DOCTYPE html>\n<html><br>", "web page"),
        ("<gpx><wpt>", "XML that cannot be read"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><kml>&b;</kml>', "XML that cannot be read"),
        ('{"a": 1}\n{"a": 2}', "JSON Lines"),
        ('[{"a": 1}]', "JSON, but not"),
        (CLEAN + b"2,\x005,6\n", "line 4 holds a NUL"),
        (CLEAN + b"\0\n2,5,6\n", "line 4 holds a NUL"),
        ('time,note,x,y\n0,"a,1,2\n1,b",3,4\n', "line 2 opens a quotation"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_what_is_not_read_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@QUICK
@given(st.lists(st.tuples(*[st.text('"a ,', max_size=3)] * 2), min_size=2, max_size=6))
def test_no_quotation_mark_fuses_rows_between_tabs(read, notes):
    rows = [f"{i}\t{a}\t{i + 1}\t{i + 2}\t{b}" for i, (a, b) in enumerate(notes)]
    data = read("\n".join(["time\tplace\tx\ty\tremark", *rows, ""]))
    assert np.c_[data.time, data.value].tolist() == [[i, i + 1, i + 2] for i in range(len(rows))]


def test_a_properly_quoted_cell_may_hold_tabs_and_line_breaks(read):
    data = read('time\tnote\tx\ty\n0\t"a\tb\nc"\t1\t2\n1\td\t3\t4\n')
    assert data.source.rows[:, 1].tolist() == ["a\tb\nc", "d"]


def test_lines_that_are_quoted_as_a_whole(read):
    assert read('"time,x,y"\n"0,1,2"\n"1,3,4"\n').value.tolist() == [[1, 2], [3, 4]]

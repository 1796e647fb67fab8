import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxmtt.analysis.results import Results, Tracks
from jaxmtt.errors import InputError
from jaxmtt.io.export import tracks_table
from jaxmtt.io.source import Source
from jaxmtt.io.tables.degrees import to_degrees

SPELLINGS = [
    "{d}°{m}′{s}″{h}",
    "{d}º {m}' {s}\" {h}",
    "{d}˚{m}´{s}''{h}",
    "{h} {d} {m} {s}",
    "{d}:{m}:{s}{lower}",
    "{d}-{m}-{s} {word}",
    "{d}d{m}m{s}s {h}",
    "{d} deg {m}' {s}\" {h}",
    "{sign}{d}°{m}'{s}\"",
    "{sign}{d} {m} {s}",
    "{h}{d} {minutes:.8f}",
    "{d}°{minutes:.8f} {h}",
    "{d:03}{minutes:011.8f}{h}",
    "{d:03}{m:02}{s:04.1f}{h}",
    "{degrees:.9f}° {h}",
]


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    st.integers(0, 179), st.integers(0, 59), st.integers(0, 599), st.sampled_from(["East", "West"])
)
def test_every_spelling_of_a_longitude(d, m, tenths, word):
    s, sign = tenths / 10, "-" * (word == "West")
    minutes, degrees = m + s / 60, d + m / 60 + s / 3600
    fields = {"d": d, "m": m, "s": s, "minutes": minutes, "degrees": degrees, "sign": sign}
    for spelling in SPELLINGS:
        cell = spelling.format(h=word[0], lower=word[0].lower(), word=word, **fields)
        assert to_degrees(cell, "EW") == pytest.approx(-degrees if sign else degrees, abs=1e-8), (
            cell
        )


@pytest.mark.parametrize(
    "cell", ["46 61 00 N", "46.5-", "46 13 E", "-46.5 N", "N 46.5 S", "46.5 13 N", "N"]
)
def test_what_is_no_latitude(cell):
    assert np.isnan(to_degrees(cell, "NS"))


@pytest.mark.parametrize(
    ("header", "row", "place"),
    [
        ("lat,lon,lat_hem,lon_hem", "33.5,70.25,South,West", [-70.25, -33.5]),
        ("lat,a,lon,b", "3330.00,S,07015.00,E", [70.25, -33.5]),
        ("lat,N/S,lon", "-33.5,S,70.25", [70.25, -33.5]),
        ("lat,N/S,lon", "3.35E+01,S,70.25", [70.25, -33.5]),
        ("Latitude (°S),Longitude (E/W)", "33.5,70.25", [70.25, -33.5]),
        ("lat,lon,heading", "33.5,70.25,W", [70.25, 33.5]),
    ],
)
def test_hemispheres_in_columns(read, header, row, place):
    data = read(f"time,{header}\n0,{row}\n")
    np.testing.assert_allclose(data.source.to_input(data.value + data.origin), [place])


def test_results_go_back_to_the_units_of_the_header(read):
    text = "t (ms),x (m),y (cm),error (mm)\n500,1,200,10\n1000,2,300,20\n"
    data = read(text, time_unit="s", noise="error (mm)", start=500)
    assert (data.time.tolist(), data.value.tolist()) == ([0.5, 1], [[1, 2], [2, 3]])
    np.testing.assert_allclose(data.noise_std[:, 0], [0.01, 0.02])
    stored = data.replace(source=Source.from_json(data.source.to_json()))
    tracks = Tracks(data.time, np.zeros(2, int), data.value, np.ones((2, 2)))
    results = Results(stored, {}, {}, {}, None, None, tracks.track, np.ones(2), tracks, {})
    np.testing.assert_allclose(tracks_table(results).iloc[0], [500, 0, 1, 200, 1, 100])


@pytest.mark.parametrize(("name", "mm"), [("z (in)", 25.4), ("z_in", 1), ("depthInMeters", 1000)])
def test_spellings_of_a_unit(read, name, mm):
    data = read(f"t,x (mm),y (mm),{name}\n0,1,2,1\n", coords="2,3,4", center=False)
    assert data.value[0, 2] == pytest.approx(mm)


def test_map_coordinates_in_another_unit_than_their_system_s(read):
    data = read("t,x (km),y (km)\n0,500,5000\n1,502,5000\n", crs="EPSG:32633")
    assert np.ptp(data.value[:, 0]) == pytest.approx(2, abs=0.01)
    np.testing.assert_allclose(data.source.to_input(data.value + data.origin)[1], [502, 5000])


def test_units_that_cannot_be_converted(read):
    text = "t,x (px),y (px),z (um)\n0,1,2,3\n1,2,3,4\n"
    with pytest.raises(InputError, match=r"mix pixels with lengths.*--length-unit"):
        read(text)
    assert "although its header says pixel" in read(text, length_unit="um").source.warnings[0]
    assert read("t,range (m),bearing\n0,1,2\n").source.length_unit is None
    with pytest.raises(InputError, match="radians"):
        read("t,lon (rad),lat (rad)\n0,0.1,0.2\n")
    bare = read("t,lon,lat,alt\n0,14,45,900\n1,14,46,950\n", coords="lon,lat,alt")
    assert "'alt' to be in km" in bare.source.warnings[0]

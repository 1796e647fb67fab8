"""Which columns are chosen, and which rows are no detection."""

import numpy as np
import pandas as pd
import pytest

from jaxmtt.errors import InputError

STAMP = "2025-06-01 10:00:0"


def table(header, *rows):
    return "\n".join([header, *rows]) + "\n"


@pytest.mark.parametrize(
    ("header", "row", "time", "coords"),
    [
        ("frame,x,y,z_score", "{0},{0},{0},{0}", "frame", "x,y"),
        ("frame,x,y,z_loss", "{0},{0},{0},{0}", "frame", "x,y"),
        ("frame,pos_x,pos_y,pos_z", "{0},{0},{0},{0}", "frame", "pos_x,pos_y,pos_z"),
        ("time,bearing,z_score", "{0},{0},{0}", "time", "bearing"),
        ("frame,x,y,processed_timestamp", "{0},{0},{0}," + STAMP + "{0}", "frame", "x,y"),
        ("frame,x,y,created_at", "{0},{0},{0}," + STAMP + "{0}", "frame", "x,y"),
        ("frame,x,y,timestamp", "{0},{0},{0}," + STAMP + "0", "frame", "x,y"),
        ("frame,x,y,timestamp", "{0},{0},{0}," + STAMP + "{0}", "timestamp", "x,y"),
        ("date,x,y,upload_time", "2025-06-0{0},{0},{0},10:0{0}", "date", "x,y"),
        ("min,x,y", "{0},{0},{0}", "min", "x,y"),
        ("Area,XM,YM,Slice,Frame", "{0},{0},{0},{0},1", "Slice", "XM,YM"),
        ("date,time,timestamp,x,y", "2025-06-01,12:00:0{0},4320{0},{0},{0}", "date,time", "x,y"),
        (
            "# Timestamp,MMSI,Latitude,Longitude",
            STAMP + "{0},1,5,6",
            "# Timestamp",
            "Longitude,Latitude",
        ),
    ],
)
def test_columns(read, header, row, time, coords):
    roles = read(table(header, *map(row.format, (1, 2, 3)))).source.roles
    assert (",".join(roles["time"]), ",".join(roles["coords"])) == (time, coords)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("bodyparts,a,a,a,a", "coords,x,y,x,y", "0,1,2,3,4"), "repeats a body part"),
        (table("Min,Max,X,Y", "1,2,3,4"), "--time"),
        (table("x,y,processed_at", f"1,2,{STAMP}1"), "--time"),
        (table("frame,x,y,timestamp", *(f"{i // 2},1,{i},{STAMP}{i}" for i in range(4))), "differ"),
        (table("date,timestamp,x,y", "2025-06-01,43200,1,2", "2025-06-02,43200,2,3"), "--time"),
        (table("time,x,y,z_pos,z_center", "1,2,3,4,5"), "--coords"),
        (table("deploymentID,observationType,eventStart", f"a,animal,{STAMP}1"), "deployments.csv"),
    ],
)
def test_doubt_is_a_question(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_frame_that_is_both_index_and_column(read):
    frame = pd.DataFrame({"y": [1.0, 2], "x": [3.0, 4], "frame": [0, 1]})
    assert read(frame.set_index("frame", drop=False)).time.tolist() == [0, 1]


def test_a_constant_coordinate_that_was_asked_for_is_kept_with_a_warning(read):
    data = read(table("t,x,y,z", "0,1,2,0", "1,2,3,0"), coords="x,y,z")
    assert data.value.shape == (2, 3)
    assert "'z' never varies" in data.source.warnings[0]


def test_sleap_takes_the_part_that_is_seen_most(read):
    header = "track,frame_idx,instance.score,nose.x,nose.y,nose.score,back.x,back.y,back.score"
    text = table(header, "a,0,0.9,,,0,1,2,0.5", "a,1,0.8,7,8,0.3,3,4,0.25")
    data = read(text)
    assert (data.value.tolist(), data.scan.tolist()) == ([[1, 2], [3, 4]], [0, 1])
    assert data.confidence.tolist() == [0.5, 0.25]
    assert read(text, coords="nose.x,nose.y", center=False).value.tolist() == [[7, 8]]


def test_deeplabcut(read):
    levels = "bodyparts,nose,nose,tail,tail,lamp,lamp", "coords,x,y,x,y,x,y"
    one = table("scorer" + ",net" * 6, *levels, "0,1,2,3,4,9,9", "1,5,6,7,8,9,9")
    assert read(one, coords="tail.x,tail.y").value.tolist() == [[3, 4], [7, 8]]
    two = one.replace("bodyparts", "individuals,a,a,b,b,single,single\nbodyparts")
    data = read(two.replace("tail", "nose"), identity="individual")
    assert data.value.tolist() == [[1, 2], [3, 4], [5, 6], [7, 8]]
    assert data.identity.tolist() == [0, 1, 0, 1]
    assert data.source.lines[data.source.detection >= 0].tolist() == [5, 5, 6, 6]


def test_camtrap_dp_takes_its_positions_from_the_deployments(read, tmp_path):
    (tmp_path / "deployments.csv").write_text(
        table("deploymentID,latitude,longitude", "a,50,4", "b,51,5")
    )
    rows = "b,event,animal", "b,media,animal", "a,event,blank", "a,event,animal", "c,event,animal"
    header = "deploymentID,observationLevel,observationType,eventStart"
    data = read(
        table(header, *(f"{row},{STAMP}{i}" for i, row in enumerate(rows))), bad_rows="drop"
    )
    assert data.source.status.tolist() == ["used", *["no detection"] * 2, "used", "bad"]
    np.testing.assert_allclose(data.source.to_input(data.value + data.origin), [[5, 51], [4, 50]])


def test_movebank_s_hidden_fixes(read):
    header = "visible,timestamp,location-long,location-lat"
    text = table(header, f"true,{STAMP}1,14,45", f"FALSE,{STAMP}2,15,46")
    assert read(text).source.status.tolist() == ["used", "no detection"]
    assert len(read(text, non_detections="keep")) == 2


@pytest.mark.parametrize(
    ("header", "others", "odd", "is_kept"),
    [
        ("lon,lat", (14, 45), "0,0", False),
        ("lon,lat", (0.1, 0.1), "0,0", True),
        ("lon,lat", (14, 45), "181,91", False),
        ("lon,lat", (180.5, 45), "181,45", True),
        ("x,y", (500_000, 5_000_000), "0,0", False),
        ("x,y", (0.1, 0.1), "0,0", True),
    ],
)
def test_placeholders_for_a_position(read, header, others, odd, is_kept):
    rows = [f"{i},{others[0] + i / 100},{others[1] + i / 100}" for i in range(12)]
    status = read(table(f"time,{header}", *rows, f"12,{odd}")).source.status
    assert status.tolist() == ["used"] * 12 + ["used" if is_kept else "no detection"]

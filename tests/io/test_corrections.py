import numpy as np
import pandas as pd
import pytest

import jaxmtt
from jaxmtt import InputError
from jaxmtt.io.corrections import read_corrections

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def data():
    """Rows 0 to 7 are two in each of frames 3, 2, 1 and 0. Row 8 has no place."""
    x = np.append(np.arange(8.0), np.nan)
    table = pd.DataFrame({"frame": [3, 3, 2, 2, 1, 1, 0, 0, 0], "x": x, "y": x**2})
    with pytest.warns(jaxmtt.JaxmttWarning, match="Left out"):
        return jaxmtt.read_detections(table)


def read(tmp_path, data, text, encoding="utf-8"):
    (tmp_path / "c.csv").write_bytes(text.encode(encoding))
    return read_corrections(tmp_path / "c.csv", data, max_gap=2)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("row,previous,linked\n4,,1\n0,2,1\n1,6,0\n0,2,1", "utf-8"),
        ("Linked;Row;why;Previous\r\nTRUE;4;new;\r\n1;0;;2,0\r\n0;1;far;6\r\n;;;\r\n", "utf-8-sig"),
        ("row\tprevious\tlinked\n4\t-1\t1\n0.0\t2.0\t1.0\n1\t6\tno\n", "utf-16"),
    ],
)
def test_rows_of_the_input_become_detections(tmp_path, data, text, encoding):
    expected = [(2, -1, 1, 4, -1), (6, 4, 1, 0, 2), (7, 0, 0, 1, 6)]
    assert read(tmp_path, data, text, encoding) == expected
    frame = pd.DataFrame(
        {"row": [4, 0, 1], "previous": [None, 2, 6], "linked": [True, True, False]}
    )
    assert read_corrections(frame, data, 2) == expected


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("9,2,1", "line 2: there is no row 9"),
        ("0,-2,1", "line 2: there is no row -2"),
        ("4,8,1", "row 8 was left out"),
        ("0,1,1", "row 0 cannot follow row 1: they are in the same frame"),
        ("0,0,1", "same frame"),
        ("2,0,1", "row 0 is the later one"),
        ("0,6,1", "3 frames apart, and max_gap is 2"),
        ("0,2,2", "linked must be 1 or 0"),
        ("0,2,\n1,3,1", "line 2: linked must be 1 or 0"),
        ("first,,1\n1,3,1", "line 2: row must be a whole number, not 'first'"),
        ("0,2.5,1", "previous must be a whole number"),
        ("0,2,1\n0,2,0", "lines 2 and 3 contradict"),
        ("0,2,1\n4,6,1\n0,,1", "lines 2 and 4 contradict.*row 0 follows nothing"),
        ("0,2,1\n1,2,1", "row 0 follows row 2, and row 1 follows row 2"),
        ("9,2,1\n0,2,1\n0,3,1", "(?s)line 2: there is no row 9.*lines 3 and 4"),
    ],
)
def test_faulty_rows_are_named(tmp_path, data, lines, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data, f"row,previous,linked\n{lines}\n")


@pytest.mark.parametrize("text", ["", "row,previous,linked\n", "0,2,1\n", "row,previous\n0,2\n"])
def test_a_table_without_its_columns_or_rows_is_refused(tmp_path, data, text):
    with pytest.raises(InputError, match=r"c\.csv"):
        read(tmp_path, data, text)

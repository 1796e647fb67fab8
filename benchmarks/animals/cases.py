"""The periods to count, each with labelled tracks from other periods to calibrate on."""

from __future__ import annotations

import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

SIGHTINGS = 150
# File, its columns of time, longitude, latitude and animal, and its layout of times.
_STUDIES = {
    "bears": (
        "Brown bear Slovenia 1993-1999.csv",
        ["timestamp", "location-long", "location-lat", "individual-local-identifier"],
        "ISO8601",
    ),
    "jaguars": (
        "jaguars-sao-bento.csv",
        ["timestamp", "location.long", "location.lat", "individual.local.identifier (ID)"],
        "%m/%d/%y %H:%M",
    ),
}
# Each period's first day, and the day after its last. Beside the four ready-made files, these are
# all other years of bears and quarters of jaguars in which three or more animals were followed.
PERIODS = {
    "bears-1994": ("1994-01-01", "1995-01-01"),
    "bears-1997": ("1997-01-01", "1998-01-01"),
    "bears-1998": ("1998-01-01", "1999-01-01"),
    "jaguars-2008": ("2008-08-01", "2008-10-15"),
    "bears-1995": ("1995-01-01", "1996-01-01"),
    "bears-1996": ("1996-01-01", "1997-01-01"),
    "bears-1999": ("1999-01-01", "2000-01-01"),
    "jaguars-2008-jul": ("2008-07-01", "2008-08-01"),
    "jaguars-2008-q4": ("2008-10-15", "2009-01-01"),
    "jaguars-2009-q1": ("2009-01-01", "2009-04-01"),
    "jaguars-2009-q2": ("2009-04-01", "2009-07-01"),
    "jaguars-2009-q3": ("2009-07-01", "2009-10-01"),
}


class Case(NamedTuple):
    """Tables with the columns time, lon, lat and animal."""

    sightings: pd.DataFrame
    labelled: pd.DataFrame


def load_case(folder: Path, name: str) -> Case:
    """The period's `count-*.csv` if there is one, and otherwise a draw of its distinct fixes."""
    file, columns, layout = _STUDIES[name.partition("-")[0]]
    fixes = pd.read_csv(folder / file)[columns].set_axis(["time", "lon", "lat", "animal"], axis=1)
    fixes["time"] = pd.to_datetime(fixes["time"], format=layout)
    inside = fixes["time"].between(*PERIODS[name], inclusive="left")
    if (ready := folder / f"count-{name}.csv").exists():
        return Case(pd.read_csv(ready, parse_dates=["time"]), fixes[~inside])
    # A fix that is listed for two animals has no one true label.
    distinct = fixes[inside].drop_duplicates().drop_duplicates(["time", "lon", "lat"], keep=False)
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    chosen = distinct.iloc[rng.permutation(len(distinct))[:SIGHTINGS]]
    return Case(chosen.sort_values("time", kind="stable"), fixes[~inside])

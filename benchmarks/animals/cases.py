"""Populations to count, each with the tracks of other animals to calibrate on.

A case is fixed by its design. Each series splits a species' animals in its own ways, so a model can
be chosen on "trial" cases and then scored on "final" ones.
"""

from __future__ import annotations

import functools
import itertools
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

SERIES = ("trial", "final", "planning")
TRUTHS = (2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 22)
SIGHTINGS_EACH = (3, 6, 12, 30)
MOST_SIGHTINGS = 300
_SPLITS = 3
_PLANNED_TRUTH = 10
_FEWEST_DAYS = 5


class _Species(NamedTuple):
    """`columns` are the time, two coordinates and the animal. `days` is a period's length."""

    file: str
    columns: list[str]
    coordinates: list[str]
    time_layout: str
    start: str
    days: float
    num_calibrated: int


SPECIES = {
    "bears": _Species(
        "Brown bear Slovenia 1993-1999.csv",
        ["timestamp", "location-long", "location-lat", "individual-local-identifier"],
        ["lon", "lat"],
        "ISO8601",
        "1993-01-01",
        365.25,
        6,
    ),
    "jaguars": _Species(
        "jaguars-sao-bento.csv",
        ["timestamp", "location.long", "location.lat", "individual.local.identifier (ID)"],
        ["lon", "lat"],
        "%m/%d/%y %H:%M",
        "2008-07-01",
        91.0,
        4,
    ),
    "caribou": _Species(
        "caribou.csv", ["time", "x", "y", "id"], ["x", "y"], "ISO8601", "2016-11-01", 30.0, 4
    ),
}


class Design(NamedTuple):
    """What a case is made from. Cases of one series, species and `split` share a calibration."""

    series: str
    species: str
    split: int
    truth: int
    sightings_each: int

    @property
    def name(self) -> str:
        """The seed of the case, which leaves the animals the same for any number of sightings."""
        return f"{self.series}-{self.species}-{self.truth}"


def designs(series: str) -> list[Design]:
    """Every truth for every species. The splits and the numbers of sightings take turns.

    For planning, the truth stays the same while every split gets every number of sightings.
    """
    if series == "planning":
        grid = itertools.product(SPECIES, range(_SPLITS), [_PLANNED_TRUTH], SIGHTINGS_EACH)
        return [Design(series, *each) for each in grid]
    found = []
    for shift, species in enumerate(SPECIES, SERIES.index(series)):
        for i, truth in enumerate(TRUTHS):
            each = min(SIGHTINGS_EACH[(i + shift) % len(SIGHTINGS_EACH)], MOST_SIGHTINGS // truth)
            found.append(Design(series, species, i % _SPLITS, truth, each))
    return found


def labelled(folder: Path, design: Design) -> pd.DataFrame:
    """The whole tracks of the animals that are kept for calibration."""
    return _split(folder, *design[:3])[0].drop(columns=["period", "day"])


def sightings(folder: Path, design: Design) -> pd.DataFrame:
    """Fixes of other animals, moved onto one period. `track` is the truth, and `animal` its source.

    An animal stands for a second one, with another period's track, only once all have been used.
    Each is seen once, and then in proportion to the days on which it was followed.
    """
    fixes, rng = _split(folder, *design[:3])[1], _generator(design.name)
    tracks = fixes.groupby(["animal", "period"], as_index=False)["day"].nunique()
    for column in "animal", "period":
        values = tracks[column].unique()
        tracks[f"{column}_order"] = tracks[column].map(
            dict(zip(values, rng.permutation(len(values)), strict=True))
        )
    tracks["turn"] = tracks.groupby("animal")["period_order"].rank()
    tracks = tracks.sort_values(["turn", "animal_order"])[: design.truth]
    tracks["track"] = range(design.truth)
    fixes = fixes.merge(tracks.rename(columns={"day": "days"}), on=["animal", "period"])
    weight = fixes["days"] / fixes.groupby("track")["day"].transform("size")
    fixes["turn"] = rng.exponential(size=len(fixes)) / weight
    fixes.loc[fixes.groupby("track")["turn"].idxmin(), "turn"] = 0.0
    seen = fixes.nsmallest(design.truth * design.sightings_each, "turn")
    species = SPECIES[design.species]
    seen["time"] -= pd.to_timedelta(seen["period"] * species.days, "D")
    columns = ["time", *species.coordinates, "animal", "track"]
    return seen.sort_values("time", kind="stable")[columns].reset_index(drop=True)


@functools.cache
def _split(folder: Path, series: str, name: str, split: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fixes to calibrate on, and enough tracks of other animals for the largest truth."""
    fixes, rng = _fixes(folder, name), _generator(f"{series}-{name}-split-{split}")
    days = fixes.groupby(["animal", "period"])["day"].transform("nunique")
    for _ in range(1000):
        kept = rng.choice(fixes["animal"].unique(), SPECIES[name].num_calibrated, replace=False)
        is_kept = fixes["animal"].isin(kept)
        others = fixes[~is_kept & (days >= _FEWEST_DAYS)]
        if others.groupby(["animal", "period"]).ngroups >= max(TRUTHS):
            return fixes[is_kept], others
    raise ValueError(f"the {name} have too few tracks for a truth of {max(TRUTHS)}")


@functools.cache
def _fixes(folder: Path, name: str) -> pd.DataFrame:
    species = SPECIES[name]
    where = ["time", *species.coordinates]
    fixes = pd.read_csv(folder / species.file)[species.columns].set_axis([*where, "animal"], axis=1)
    fixes["time"] = pd.to_datetime(fixes["time"], format=species.time_layout)
    # A fix that is listed for two animals has no one true label.
    fixes = fixes.dropna().drop_duplicates().drop_duplicates(where, keep=False)
    day = (fixes["time"] - pd.Timestamp(species.start)) / pd.Timedelta(days=1)
    return fixes.assign(period=day // species.days, day=day // 1)


def _generator(name: str) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(name.encode()))

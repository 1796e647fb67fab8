"""The well-known layouts, as data. The reader has no branch for any one of them.

Names are compared without letter case, punctuation or a unit in brackets. `a|b` is the first of
the two that the table has, and `*` stands for the name of a body part.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from jaxmtt.io.tables.names import bare, key


class Absence(NamedTuple):
    """Rows that are no detection: those that meet all `rules`, which are written as for `--where`.

    With `beside`, only where a row that does not meet them has the same cells in those columns.
    """

    rules: tuple[str, ...]
    reason: str
    status: str = "no detection"
    beside: tuple[str, ...] = ()


class Layout(NamedTuple):
    """What one program or standard calls its columns.

    Attributes:
        name: what the user is told.
        signature: a header that has all of these is of this layout.
        time: the choices for the time, best first; each is one or more columns.
        coords: the coordinates, of which those after the second may be absent.
        confidence: the detector's confidence.
        identity: the target's name, which only scoring looks for.
        columns: the names in order, for a layout without a header.
        widths: how many of `columns` such a file may have.
        words: those of `columns` that hold no number.
        is_boxes: `coords` are a box's left, top, width and height.
        metres: columns that the layout fixes to be in metres.
        absences: its rows that are no detection.
        files: what the table is called in a zip archive.
        places: the file that has `coords` where the table lacks them, and the column they share.
        levels: the first cells of the header's rows for individual, part and quantity, in a table
            with a row for each frame. The first row may be absent.
    """

    name: str
    signature: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    coords: tuple[str, ...] = ()
    confidence: str = ""
    identity: str = ""
    columns: tuple[str, ...] = ()
    widths: tuple[int, ...] = ()
    words: tuple[str, ...] = ()
    is_boxes: bool = False
    metres: tuple[str, ...] = ()
    absences: tuple[Absence, ...] = ()
    files: tuple[str, ...] = ()
    places: tuple[str, str] | None = None
    levels: tuple[str, ...] = ()


ANY_LAYOUT = (
    Absence(("visible=false|falsch|faux|falso",), "marked as not visible"),
    Absence(("occurrenceStatus=absent|notDetected|not detected",), "recorded as absent"),
)
# Datums within a few metres of WGS 84, by a part of their name or their EPSG code.
_NEAR_WGS84 = "84|4326|83|4269|etrs|4258|gda|4283|2000|2011|4612|6668|itrf|sirgas|4674|not |unknown"
# Rows that are kept with a warning: the rules that they meet, and the rest of the sentence.
DOUBTS = (
    (
        ("error_flag>0",),
        "whose fit is flagged in 'error_flag'; --where error_flag=0 leaves them out",
    ),
    (
        ("geodeticDatum!=|NA", f"geodeticDatum!~{_NEAR_WGS84}"),
        "whose 'geodeticDatum' is not WGS 84, which can shift them by hundreds of metres; "
        "convert them, or choose one datum with --where and name it with --crs",
    ),
    (
        ("individual-local-identifier=|NA", "tag-local-identifier!="),
        "from a tag that was on no animal; --where 'individual-local-identifier!=' leaves them out",
    ),
)

_BOX = ("frame", "id", "left", "top", "width", "height", "confidence")
_MOT = Layout(
    "MOTChallenge text",
    time=("frame",),
    coords=_BOX[2:6],
    confidence="confidence|conf",
    identity="id",
    is_boxes=True,
    absences=(Absence(("id>=0", "confidence|conf=0"), "marked to be ignored", "not selected"),),
)

_NAMED_BOX = tuple(f"bb_{name}|{name}" for name in _MOT.coords)
UTRACK = Layout(
    "a u-track matrix",
    time=("frame",),
    coords=("x", "y", "z"),
    identity="track_id",
    columns=("x", "y", "z", "amplitude", "x_err", "y_err", "z_err", "amplitude_err"),
)

LAYOUTS = (
    _MOT._replace(signature=("frame", "id", *_NAMED_BOX), coords=_NAMED_BOX),
    Layout(
        "a TrackMate table",
        signature=("POSITION_X", "POSITION_Y", "POSITION_T|FRAME"),
        time=("POSITION_T", "FRAME"),
        coords=("POSITION_X", "POSITION_Y", "POSITION_Z"),
        absences=(Absence(("VISIBILITY=0",), "filtered out in TrackMate"),),
        confidence="QUALITY",
        identity="TRACK_ID",
    ),
    Layout(
        "a trackpy table",
        signature=("frame", "x", "y", "mass", "size|size_x|ecc|signal|raw_mass|ep|particle"),
        time=("time|t", "frame"),
        coords=("x", "y", "z"),
        identity="particle",
    ),
    Layout(
        "a ThunderSTORM table",
        signature=("frame", "x", "y", "sigma|sigma1", "intensity"),
        time=("frame",),
        coords=("x", "y", "z"),
    ),
    Layout(
        "a SMAP table",
        signature=("frame", "xnm", "ynm", "phot|locprecnm"),
        time=("frame",),
        coords=("xnm", "ynm", "znm"),
    ),
    Layout(
        "a PALMTracer table",
        signature=("Plane", "CentroidX", "CentroidY", "Integrated_Intensity"),
        time=("Plane",),
        coords=("CentroidX", "CentroidY", "CentroidZ"),
        identity="Track",
    ),
    Layout(
        "a btrack table",
        signature=("t", "x", "y", "dummy"),
        time=("t",),
        coords=("x", "y", "z"),
        identity="ID",
        absences=(Absence(("dummy=true|wahr|vrai|verdadero|1",), "filled in by the tracker"),),
    ),
    Layout(
        "an MTrackJ table",
        signature=("TID", "PID", "x", "y", "t"),
        time=("t",),
        coords=("x", "y", "z"),
        identity="TID",
    ),
    Layout(
        "a CellProfiler table",
        signature=("ImageNumber", "ObjectNumber", "Location_Center_X", "Location_Center_Y"),
        time=("Metadata_Time|Metadata_T|Metadata_Timepoint", "Metadata_Frame", "ImageNumber"),
        coords=("Location_Center_X", "Location_Center_Y", "Location_Center_Z"),
    ),
    Layout(
        "a Fiji results table",
        signature=("X|XM", "Y|YM", "Slice|Frame", "Area|Mean|Min|IntDen|XM|Perim|Counter|Ch"),
        time=("time|t", "Frame", "Slice"),
        coords=("X|XM", "Y|YM", "Z"),
    ),
    Layout(
        "a Darwin Core table",
        signature=("decimalLatitude", "decimalLongitude", "eventDate|year"),
        time=("eventDate,eventTime", "eventDate", "year,month,day,eventTime", "year,month,day"),
        coords=("decimalLongitude", "decimalLatitude"),
        identity="organismID",
        metres=("elevation", "depth", "coordinateUncertaintyInMeters"),
        absences=(Absence(("individualCount=0",), "no individual was counted"),),
        files=("occurrence.txt", "occurrence.csv"),
    ),
    Layout(
        "a Camtrap DP table",
        signature=("deploymentID", "observationType", "eventStart|timestamp"),
        time=("eventStart", "timestamp"),
        coords=("longitude", "latitude"),
        confidence="classificationProbability",
        identity="individualID",
        absences=(
            Absence(("observationType=blank|human|vehicle|unknown|unclassified",), "no animal"),
            Absence(
                ("observationLevel=media",),
                "one image of an event",
                beside=("deploymentID", "eventID"),
            ),
        ),
        files=("observations.csv",),
        places=("deployments.csv", "deploymentID"),
    ),
    Layout(
        "a Movebank export",
        signature=("timestamp", "location-long", "location-lat"),
        time=("timestamp",),
        coords=("location-long", "location-lat"),
        identity="individual-local-identifier|tag-local-identifier",
        metres=("height-above-ellipsoid", "height-above-msl", "location-error-numerical"),
        absences=(Absence(("visible=f|0",), "marked as not visible"),),
    ),
    Layout(
        "AIS reports",
        signature=("MMSI", "LAT|latitude", "LON|longitude"),
        time=("BaseDateTime", "timestamp"),
        coords=("LON|longitude", "LAT|latitude"),
        identity="MMSI",
        absences=(
            Absence(("LON|longitude=181",), "longitude 181 means 'not available'"),
            Absence(("LAT|latitude=91",), "latitude 91 means 'not available'"),
            Absence(("Type of mobile=Base Station|AtoN",), "a base station or a mark is no vessel"),
        ),
    ),
    Layout(
        "a SLEAP table",
        signature=("frame_idx", "track", "instance.score"),
        time=("frame_idx",),
        coords=("*.x", "*.y", "*.z"),
        confidence="*.score|instance.score",
        identity="track",
    ),
    Layout(
        "a DeepLabCut table",
        time=("frame",),
        coords=("*.x", "*.y", "*.z"),
        confidence="*.likelihood",
        identity="individual",
        levels=("individuals", "bodyparts", "coords"),
    ),
    Layout(
        "KITTI tracking labels",
        time=("frame",),
        coords=("x", "y", "z"),
        confidence="score",
        identity="track_id",
        columns=(
            *("frame", "track_id", "type", "truncated", "occluded", "alpha"),
            *("left", "top", "right", "bottom", "height", "width", "length"),
            *("x", "y", "z", "rotation_y", "score"),
        ),
        widths=(17, 18),
        words=("type",),
        metres=("x", "y", "z"),
        absences=(Absence(("type=DontCare",), "a DontCare region"),),
    ),
    _MOT._replace(columns=(*_BOX, "class", "visibility"), widths=(7, 8, 9)),
    _MOT._replace(columns=(*_BOX, "world_x", "world_y", "world_z"), widths=(10,)),
)


def recognise(names: Sequence[str]) -> Layout | None:
    """The first layout whose signature is among these names."""
    present = set(map(bare, names))
    for layout in LAYOUTS:
        if layout.signature and all(
            present.intersection(map(bare, wanted.split("|"))) for wanted in layout.signature
        ):
            return layout
    return None


def locate(names: Sequence[str], wanted: str) -> list[int]:
    """The columns that have the first of the names `a|b` that any has."""
    for choice in filter(None, wanted.split("|")):
        # What is in brackets may be part of the name, as in `paw(L).x`.
        spell = key if "(" in choice or "[" in choice else bare
        if found := [j for j, name in enumerate(names) if spell(name) == spell(choice)]:
            return found
    return []

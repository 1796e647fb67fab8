"""What MOTChallenge's truth says besides its targets: classes, and boxes that are ignored."""

from __future__ import annotations

import numpy as np

from jaxmtt.io.tables.layouts import locate, recognise
from jaxmtt.io.tables.numbers import to_numbers
from jaxmtt.io.tables.table import count
from jaxmtt.workflow.run_and_truth import Side

_PEDESTRIAN, _LAST_CLASS = 1, 13
_DISTRACTORS = (2, 7, 8, 12)  # A person on a vehicle or at rest, a look-alike, a reflection.
_MOT20_DISTRACTORS = (*_DISTRACTORS, 6)  # Also a vehicle without a motor.


def read_annotations(truth: Side, path: str, notes: list[str]) -> tuple[Side, Side, np.ndarray]:
    """The targets, every annotated box, and which of those are distractors.

    A truth without MOTChallenge's classes is all targets, and has no distractors.
    """
    source = truth.source
    plain = truth, truth, np.zeros(len(truth.time), bool)
    if not source.is_boxes or source.group_names or {"box", "box_format"} & set(source.options):
        return plain
    # TrackEval takes the eighth column for the class, however many follow it.
    names = (*source.roles["time"], "class|world_x", *source.roles["coords"])
    columns = [locate(source.header, name) for name in names]
    if not getattr(recognise(source.header), "is_boxes", False) or not all(columns):
        return plain
    cells = [source.column(js[0]) for js in columns]
    time, kind, *box = (to_numbers(c, "," if "," in "".join(c.sample()) else ".") for c in cells)
    used = source.status == "used"
    is_known = np.isin(kind, range(1, _LAST_CLASS + 1))
    if not is_known[used].all() or _PEDESTRIAN not in kind[used]:
        return plain
    is_target = np.zeros(len(truth.time), bool)
    is_target[source.detection[used]] = kind[used] == _PEDESTRIAN
    if others := int(np.sum(~is_target)):
        notes.append(f"Left out {count(others, 'row')} of the truth: the class is not pedestrian.")
    position = np.column_stack(box)
    position[:, :2] += position[:, 2:] / 2
    rows = np.isfinite(position).all(axis=1) & (source.status != "merged") & ~np.isnan(time)
    if {"start", "end"} & set(source.options):
        rows &= (time >= truth.time.min()) & (time <= truth.time.max())
    annotated = truth._replace(
        time=time[rows], position=position[rows], track=None, group=np.zeros(rows.sum(), int)
    )
    targets = truth._replace(
        time=truth.time[is_target],
        position=truth.position[is_target],
        track=None if truth.track is None else truth.track[is_target],
        group=truth.group[is_target],
    )
    distractors = _MOT20_DISTRACTORS if "MOT20-" in path else _DISTRACTORS
    return targets, annotated, np.isin(kind[rows], distractors)

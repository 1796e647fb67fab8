"""What `link` looks for in its input before it trusts it, and in its result afterwards.

Each check reads a bounded sample or makes a few passes over the rows, and returns sentences.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmtt.errors import JaxmttWarning
from jaxmtt.formatting import format_number
from jaxmtt.io.source import source_of
from jaxmtt.io.tables.names import is_frame
from jaxmtt.io.tables.scans import even_step
from jaxmtt.models.association.bursts import find_bursts
from jaxmtt.models.detections import Detections
from jaxmtt.workflow.pooling import pooled_films

_SCANS_SAMPLED, _ROWS_SAMPLED, _PAIRS_SAMPLED = 100, 1000, 4_000_000
# By chance, this share of the detections has one neighbour so much nearer than the next.
_CHANCE = 0.01
_LONG_PAUSE = 10
_MOST_ROUNDING = 0.1  # Of a step.


class _Neighbours(NamedTuple):
    """Distances from some `rows` to the nearest two of their scan and the nearest of the next."""

    rows: np.ndarray
    first: np.ndarray
    second: np.ndarray
    step: np.ndarray


def why_not_frames(data: Detections) -> str | None:
    """How `data` fall short of being frames of detections, if they do."""
    times, counts = np.unique(np.asarray(data.time), return_counts=True)
    if len(times) == 1:
        return "these are all at one time"
    source = source_of(data)
    if is_frame(source.roles["time"][0]) or source.has_implied_scans or even_step(times):
        return None  # One target is one track.
    # Regular frames may well hold one target for most of the time.
    is_regular = source.scan_interval or np.all(times % 1 == 0)
    if (alone := np.sum(counts == 1) / len(data)) > (0.99 if is_regular else 0.75):
        return f"{alone:.0%} of these are alone at their time"
    return None


def with_doubts(data: Detections) -> Detections:
    """Warn of `input_doubts` now, and add them to the source's, which a fit keeps."""
    source = source_of(data)
    doubts = tuple(doubt for doubt in input_doubts(data) if doubt not in source.warnings)
    for doubt in doubts:
        warnings.warn(doubt, JaxmttWarning, stacklevel=3)
    return data.replace(source=source.with_warnings(doubts)) if doubts else data


def input_doubts(data: Detections) -> list[str]:
    """Ways in which a table can be linked with confidence and wrongly, each with its mend."""
    is_new = np.diff(data.scan, prepend=-1) != 0
    if data.group is not None:
        is_new |= np.diff(data.group, prepend=-1) != 0
    edges = np.append(np.flatnonzero(is_new), len(data))
    near = _neighbours(data, edges)
    return [
        *pooled_films(data),
        *_duplicates(data, near),
        *_bursts(data, edges),
        *_lost_digits(data, near),
        *_pauses(data),
    ]


def result_doubts(track: np.ndarray) -> list[str]:
    """`track` is -1 for a detection that was called false."""
    if (share := np.mean(np.asarray(track) < 0)) <= 0.5:
        return []
    return [
        f"{share:.0%} of the detections were called false. If most of them are real, the model "
        "has not found their motion: check the time and the coordinates with `jaxmtt inspect`, "
        "and whether targets move further in a frame than they are apart."
    ]


def warn_unless_stable(record: Mapping[str, Any]) -> None:
    """A DataFrame's `attrs` are easily lost, so that verdict is never only there."""
    if not record["links_stable"] and not any("not stable" in w for w in record["warnings"]):
        doubt = "The links are not stable: the run ended before its chains could be compared."
        warnings.warn(f"{doubt} Resume it, or give it more time.", JaxmttWarning, stacklevel=3)


def _neighbours(data: Detections, edges: np.ndarray) -> _Neighbours:
    points = np.asarray(data.value)[:, : 2 if source_of(data).is_boxes else None]
    if data.observed is not None:
        points = np.where(np.asarray(data.observed)[:, : points.shape[1]], points, np.inf)
    last = len(edges) - 2
    scans = np.unique(np.linspace(0, last, _SCANS_SAMPLED).astype(int))
    found = []
    for scan in scans:
        start, end = edges[scan : scan + 2]
        after = points[end : edges[scan + 2]] if scan < last else points[:0]
        most = min(_ROWS_SAMPLED, _PAIRS_SAMPLED // (end - start + len(after))) // len(scans) + 1
        rows = np.arange(start, end, (end - start - 1) // most + 1)
        rows = rows[np.isfinite(points[rows]).all(axis=1)]
        own = _nearest(points[rows], points[start:end], 3)
        found.append((rows, own[:, 1], own[:, 2], _nearest(points[rows], after, 1)[:, 0]))
    return _Neighbours(*map(np.concatenate, zip(*found, strict=True)))


def _nearest(points: np.ndarray, others: np.ndarray, count: int) -> np.ndarray:
    """`[N, count]` distances in increasing order, infinite where there are too few `others`."""
    squares = np.full((len(points), len(others) + count), np.inf)
    squares[:, count:] = sum((a[:, None] - b) ** 2 for a, b in zip(points.T, others.T, strict=True))
    return np.sqrt(np.sort(np.partition(squares, count - 1)[:, :count]))


def _typical(steps: np.ndarray) -> float:
    steps = steps[np.isfinite(steps) & (steps > 0)]
    return float(np.median(steps)) if len(steps) else 0.0


def _duplicates(data: Detections, near: _Neighbours) -> list[str]:
    """A detector that fires twice leaves pairs closer than a step, with nothing else near."""
    axes = 2 if source_of(data).is_boxes else data.value.shape[1]
    is_twin = (near.first < _CHANCE ** (1 / axes) * near.second) & (near.first > 0)
    is_twin &= near.first < 1.5 * _typical(near.step)
    if is_twin.sum() < 10 + 5 * _CHANCE * len(is_twin):
        return []
    distance = f"{2 * np.quantile(near.first[is_twin], 0.9):.2g}"
    return [
        f"About {is_twin.mean():.0%} of the detections have a near-duplicate in their frame, "
        "which can count as a second target. If the detector fires twice on one target, "
        f"merge them with --merge-within {float(distance):g}."
    ]


def _bursts(data: Detections, edges: np.ndarray) -> list[str]:
    counts = np.diff(edges)
    scans, usual = find_bursts(counts)
    if not len(scans):
        return []
    source = source_of(data)
    name, *others = source.roles["time"]
    times = source.time_to_input(np.asarray(data.time)[edges[scans[:10]]])
    listed = [str(time).removesuffix(".0") for time in times]
    rule = f" with --where '{name}!={'|'.join(listed)}'" * (not others and not source.is_calendar)
    return [
        f"There is a burst of detections at {name} {', '.join(listed)}: up to "
        f"{counts[scans].max():,}, where about {format_number(np.median(usual))} are "
        f"usual. Links there are in doubt; if it is a flash or a fault, leave it out{rule}."
    ]


def _lost_digits(data: Detections, near: _Neighbours) -> list[str]:
    """Centring cannot help where the detections lie in several distant places."""
    if jax.dtypes.canonicalize_dtype(float) != np.float32 or not (step := _typical(near.step)):
        return []
    spacing = np.spacing(np.abs(np.asarray(data.value)[near.rows]).max(axis=1).astype(np.float32))
    if np.mean(is_coarse := spacing > _MOST_ROUNDING * step) < 0.02:
        return []
    return [
        f"Some coordinates are so far from the origin that float32 precision rounds them to "
        f"{format_number(float(np.median(spacing[is_coarse])))}, beside steps of about "
        f"{format_number(step)}, which costs links. Set JAX_ENABLE_X64=1 for float64, "
        "or link each region by itself with --where."
    ]


def _pauses(data: Detections) -> list[str]:
    source = source_of(data)
    if source.scan_interval or "scan_interval" in source.options or data.group is not None:
        return []
    gaps, step = np.diff(source.scan_times), even_step(source.scan_times)
    if step is None or gaps.max() < _LONG_PAUSE * step:
        return []
    return [
        f"The times are evenly spaced but for pauses of up to {gaps.max() / step:,.0f} steps, "
        "which tracks cross as if they were one. If nothing was seen in those frames, "
        "count them with --scan-interval auto."
    ]

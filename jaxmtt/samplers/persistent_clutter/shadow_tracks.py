"""A detector also draws boxes around part of a target, or around two at once, and keeps doing so.

Such boxes form tracks that never leave another track's box. They are reported as clutter.
"""

from __future__ import annotations

import numpy as np

from jaxmtt.models.association.view import covered_share
from jaxmtt.models.detections import Detections


def without_shadow_tracks(associations: np.ndarray, data: Detections) -> np.ndarray:
    """`[..., M]` draws with their shadows turned into clutter."""
    scan, boxes = np.asarray(data.scan), np.asarray(data.value + data.origin, float).T
    draws = associations.reshape(-1, associations.shape[-1]).copy()
    for labels in draws:
        tracks, sizes = np.unique(labels[labels >= 0], return_counts=True)
        cover = np.zeros(len(labels))
        for track in tracks[np.argsort(-sizes, kind="stable")]:
            own = labels == track
            if np.median(cover[own]) > 0.5:
                labels[own] = -1
                continue
            during = (scan >= scan[own][0]) & (scan <= scan[own][-1])
            path = [np.interp(scan[during], scan[own], values) for values in boxes[:, own]]
            cover[during] = np.maximum(cover[during], covered_share(boxes[:, during], path))
    return draws.reshape(associations.shape)

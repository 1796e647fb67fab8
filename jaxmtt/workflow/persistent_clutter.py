"""False detections that form tracks of their own: finding them, and holding them as clutter.

While such tracks count as targets, births and deaths seem common, and so a real track is cheap to
cut at a gap. They are therefore found during warm-up, and the sampling goes on without them.
"""

from __future__ import annotations

import numpy as np

from jaxmtt.analysis.brief_tracks import without_brief_tracks
from jaxmtt.analysis.shadow_tracks import without_shadow_tracks
from jaxmtt.inference.run import Run
from jaxmtt.models.association.boxes import Boxes
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.models.structure import ask


def without_false_tracks(
    model: Model, data: Detections, associations: np.ndarray
) -> tuple[np.ndarray, str]:
    """`[..., M]` draws with their false tracks turned into clutter, and a note on the rule."""
    associations, shortest = without_brief_tracks(associations)
    rule = f"have fewer than {shortest} detections (a bound learned from their lengths)"
    if ask(model, lambda parts: isinstance(parts.association, Boxes)):
        associations = without_shadow_tracks(associations, data)
        rule += " or stay within a longer track's box"
    return associations, (
        f"Sampled tracks are reported as clutter if they {rule}. "
        "num_targets and the rates still count those."
    )


def screened(model: Model, data: Detections, run: Run) -> Run:
    """Two thirds of the way into warm-up, hold as clutter what most draws so far call so."""
    settings = run.settings
    if not run.screening or run.num_done + settings.round_length <= 2 * settings.num_warmup / 3:
        return run
    if not run.num_done:
        return run.holding(np.zeros(len(data), bool))
    draws = np.stack([*run.associations.values(), run.states.associations])
    is_false = without_false_tracks(model, data, draws)[0] < 0
    # What never formed a false track is left for the sampler to judge.
    has_persisted = np.any(is_false & (draws >= 0), axis=(0, 1))
    return run.holding(has_persisted & (np.mean(is_false, axis=(0, 1)) > 0.5))


def held_note(data: Detections, run: Run) -> list[str]:
    if run.clutter is None:
        return []
    held = np.sum(run.clutter) - (0 if data.clutter is None else np.count_nonzero(data.clutter))
    note = f"{held} detections were found false during warm-up, and held as clutter from then on."
    return [note] if held else []

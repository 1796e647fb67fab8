"""False detections that form tracks of their own: finding them, and holding them as clutter.

While such tracks count as targets, births and deaths seem common, and so a real track is cheap to
cut at a gap. They are therefore found during warm-up, and the sampling goes on without them.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from jaxmtt.analysis.partitions import representative
from jaxmtt.inference.job import Job
from jaxmtt.inference.run import Run
from jaxmtt.inference.sampler import Estimate
from jaxmtt.models.association.base import is_possible
from jaxmtt.models.association.boxes import Boxes
from jaxmtt.models.checks import Draws
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.models.structure import ask
from jaxmtt.samplers.persistent_clutter.brief_tracks import without_brief_tracks
from jaxmtt.samplers.persistent_clutter.shadow_tracks import without_shadow_tracks


def can_screen(model: Model, data: Detections) -> bool:
    """Whether any detection can be made clutter, and any track cut, with a possible result."""
    is_wanted = model.persistent_clutter and data.identity is None
    if not (is_wanted and is_possible(model.priors.get("birth_rate"))):
        return False
    return ask(model, lambda parts: parts.association.has_scans and parts.association.has_clutter)


def screened(job: Job, run: Run) -> Run:
    """Two thirds of the way into warm-up, hold as clutter what most draws so far call so."""
    model, data = job.model, job.data
    if not run.num_done and can_screen(model, data):
        known = np.zeros(len(data), bool) if data.clutter is None else np.asarray(data.clutter)
        # Screening falls between rounds, so they must be short enough to leave it room.
        length = min(run.settings.round_length, max(run.settings.num_warmup // 3, 1))
        shorter = dataclasses.replace(run.settings, round_length=length)
        run = dataclasses.replace(run, settings=shorter, clutter=known > 0, screening=True)
    settings = run.settings
    if not run.screening or run.num_done + settings.round_length <= 2 * settings.num_warmup / 3:
        return run
    if not run.num_done:
        return holding(run, np.zeros(len(data), bool))
    draws = np.stack([*run.associations.values(), run.states.associations])
    is_false = _without_false_tracks(model, data, draws)[0] < 0
    # What never formed a false track is left for the sampler to judge.
    has_persisted = np.any(is_false & (draws >= 0), axis=(0, 1))
    return holding(run, has_persisted & (np.mean(is_false, axis=(0, 1)) > 0.5))


def holding(run: Run, clutter: np.ndarray) -> Run:
    """The run with these detections held as clutter, which ends its screening.

    A track is cut wherever it loses a detection, since the gap might be too long for it.
    """
    labels = np.array(run.states.associations)
    for chain in labels:
        starts: dict[int, int] = {}
        for row in np.flatnonzero(chain >= 0).tolist():
            if clutter[row]:
                starts.pop(chain[row], None)
            chain[row] = -1 if clutter[row] else starts.setdefault(chain[row], row)
    states = run.states._replace(associations=labels)
    if hasattr(states, "log_likelihood"):
        states = states._replace(log_likelihood=np.full_like(states.log_likelihood, -np.inf))
    held = run.clutter | clutter
    return dataclasses.replace(
        run, states=states, associations={}, latents={}, clutter=held, screening=False
    )


def estimate_without_false_tracks(job: Job, run: Run, draws: Draws) -> Estimate:
    """The point estimate once the false tracks of every draw are clutter."""
    associations, note = _without_false_tracks(job.model, job.data, draws.associations)
    notes = [*_held_note(job.data, run), note]
    return Estimate(*representative(associations), associations=associations, notes=notes)


def _without_false_tracks(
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


def _held_note(data: Detections, run: Run) -> list[str]:
    if run.clutter is None:
        return []
    held = np.sum(run.clutter) - (0 if data.clutter is None else np.count_nonzero(data.clutter))
    note = f"{held} detections were found false during warm-up, and held as clutter from then on."
    return [note] if held else []

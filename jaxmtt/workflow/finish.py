"""From a run's draws to a fit: the representative partition, its tracks and the summary."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxmtt.analysis.checks import predictive_checks
from jaxmtt.analysis.doubts import count_doubts
from jaxmtt.analysis.partitions import representative
from jaxmtt.analysis.ranges import draw_ranges
from jaxmtt.analysis.summary import summarize
from jaxmtt.analysis.tracks import smooth_tracks
from jaxmtt.inference.programs import reported
from jaxmtt.inference.run import Run
from jaxmtt.io import units
from jaxmtt.io.source import source_of
from jaxmtt.layout.compiling import light_jit
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.workflow.fit import Fit
from jaxmtt.workflow.mismatches import check_noise
from jaxmtt.workflow.persistent_clutter import held_note, without_false_tracks

_PRIOR_DRAWS = 4000


def finish(
    model: Model,
    data: Detections,
    run: Run,
    num_draws: int | None,
    seed: Any,
    doubts: list[str],
    notes: list[str],
    seconds: float,
) -> Fit:
    """The fit of a run that has at least one round."""
    window, source = run.window(num_draws), source_of(data)
    kept = {draw: x for draw, x in run.associations.items() if window.start <= draw < window.stop}
    in_warmup = not kept
    if in_warmup:
        window = slice(run.num_done // 2, run.num_done)
        kept = {run.num_done - 1: run.states.associations}
        doubts = [
            "The run ended during warm-up, so these are not yet draws from the posterior.",
            *doubts,
        ]
    posterior, stats = run.draws("posterior", window), run.draws("sample_stats", window)
    associations = np.stack(list(kept.values()), axis=1)
    typical = {name: np.median(posterior[name], axis=(0, 1)) for name in model.free}
    if model.persistent_clutter:
        associations, note = without_false_tracks(model, data, associations)
        notes = [*notes, *held_note(data, run), note]
    track, probability = representative(associations)
    tracks = smooth_tracks(model, typical, data, track)

    doubts = [*doubts, *check_noise(data, {**model.priors, **typical})]
    if not np.isfinite(stats["lp"]).all():
        doubts = [
            *doubts,
            "Some draws have no finite density: the model fails at their parameters.",
        ]
    if not np.isfinite([tracks.mean, tracks.std]).all():
        doubts = [*doubts, "Some tracks could not be smoothed: their covariances are singular."]
    draws = np.array(list(kept)) - window.start
    prior = _draw_prior(model, run.keys[0])
    checks, is_sound = {}, not in_warmup and bool(np.isfinite(stats["lp"]).all())
    if is_sound and (ranges := draw_ranges(model, data, posterior, associations, draws)):
        checks = predictive_checks(data, ranges)
        doubts = [*doubts, *count_doubts(model, data, posterior, prior, ranges, checks)]
    settings = dataclasses.asdict(run.settings) | {
        "first_draw": window.start,
        "num_draws": window.stop - window.start,
        "fixed": {name: x for name, x in model.priors.items() if name not in model.free},
        "cut": model.cut,
        "dimensions": dict(model.dimensions),
        "group_names": source.group_names,
        "precision": stats["lp"].dtype.name,
        "devices": f"{jax.device_count()} × {jax.default_backend()}",
        "seconds": round(seconds, 1),
    }
    record = summarize(
        posterior,
        units={
            name: units.label(*powers, source.length_unit, source.time_unit)
            for name, powers in model.dimensions.items()
        },
        settings={name: x for name, x in settings.items() if name not in ("pilot", "round_length")},
        seed=seed,
        warnings=[*doubts, *source.warnings],
        notes=[*notes, *(note for note in source.notes if note not in source.warnings)],
        checks=checks,
    )
    record["converged"] &= is_sound
    return Fit(
        data, posterior, stats, prior, associations, draws, track, probability, tracks, record
    )


def _draw_prior(model: Model, key_data: np.ndarray) -> dict[str, np.ndarray]:
    @light_jit
    def draw(key_data: jax.Array) -> Any:
        keys = jax.random.split(jax.random.wrap_key_data(key_data), _PRIOR_DRAWS)
        return jax.vmap(lambda key: reported(model, model.draw_prior(key)))(keys)

    return jax.device_get(draw(key_data))

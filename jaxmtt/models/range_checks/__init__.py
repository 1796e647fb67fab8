"""The checks, warnings and maps that come with a model of home ranges."""

from __future__ import annotations

from jaxmtt.models.checks import Draws, Findings, checks_for
from jaxmtt.models.detections import Detections
from jaxmtt.models.dynamics.ornstein_uhlenbeck import OrnsteinUhlenbeck
from jaxmtt.models.model import Model
from jaxmtt.models.range_checks.doubts import count_doubts
from jaxmtt.models.range_checks.limit import limit_doubts
from jaxmtt.models.range_checks.maps import map_ranges
from jaxmtt.models.range_checks.predictive import predictive_checks
from jaxmtt.models.range_checks.ranges import draw_ranges

_NOT_RUN = (
    "The predictive checks were not run, and no range was mapped: they need a plain LinearSensor "
    "with one noise level, the built-in home ranges, and a latent number of targets that never die."
)


def check_ranges(model: Model, data: Detections, draws: Draws) -> Findings:
    """`Model.checks` for home ranges."""
    ranges = draw_ranges(model, data, draws)
    doubts = limit_doubts(model, data, draws.posterior, None if ranges is None else ranges.total)
    if ranges is None:
        return Findings(warnings=doubts, notes=[_NOT_RUN])
    checks = predictive_checks(data, ranges)
    doubts += count_doubts(model, data, draws.posterior, draws.prior, ranges, checks)
    return Findings(checks, doubts, map_ranges(data, ranges.batches()[0], draws.track))


checks_for.register(OrnsteinUhlenbeck, lambda _: check_ranges)

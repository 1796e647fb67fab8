"""From what size the link sampler converges sooner than the collapsed one."""

from __future__ import annotations

import time
import warnings
from collections.abc import Sequence

import jaxmtt
from benchmarks.linking.crowd import crowd
from benchmarks.pages import table
from jaxmtt.analysis.diagnostics import MIN_ESS

_CHAINS, _DRAWS = 2, 400


def choice(sizes: Sequence[int]) -> str:
    """Both samplers on crowds of these sizes, under the preset `tracking`."""
    rows = []
    for size in sizes:
        data = jaxmtt.read_detections(crowd(size).drop(columns="id"))
        for sampler in "collapsed", "links":
            began = time.process_time()
            with warnings.catch_warnings(action="ignore", category=jaxmtt.JaxmttWarning):
                options = {"sampler": sampler, "num_chains": _CHAINS, "num_draws": _DRAWS}
                fit = jaxmtt.sample(0, jaxmtt.models.tracking(data), data, **options)
            seconds = time.process_time() - began
            least = min(row["ess_bulk"] for row in fit.record["diagnostics"].values())
            cells = f"{seconds:.0f}", f"{least:.0f}", f"{seconds * MIN_ESS / least:,.0f}"
            rows.append([f"{len(data):,}", sampler, *cells])
    titles = "CPU seconds", "Least bulk ESS", f"CPU seconds for each {MIN_ESS}"
    return table(["Detections", "Sampler", *titles], rows)

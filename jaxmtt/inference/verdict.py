"""What a run must pass, beyond the diagnostics of its parameters and counts."""

from __future__ import annotations

import numpy as np

from jaxmtt.analysis.diagnostics import diagnose, superchains
from jaxmtt.analysis.links import MOST_APART, disagreement, links_of
from jaxmtt.inference.run import Run

# Convergence is tested each time the run has grown by this factor.
GROWTH = 1.2
_STANDARD_ERRORS = 4


def diagnose_run(run: Run, window: slice) -> dict[str, dict[str, float]]:
    """The diagnostics of the posterior's quantities and of the log density, "lp"."""
    draws = run.draws("posterior", window) | {"lp": run.draws("sample_stats", window)["lp"]}
    return diagnose(draws, run.settings.num_superchains)


def association_doubts(associations: np.ndarray, num_superchains: int = 0) -> list[str]:
    """A warning, if chains of `[chain, draw, M]` labels disagree on who follows whom."""
    previous = np.apply_along_axis(links_of, -1, associations)
    if num_superchains:  # Short chains differ among themselves. Their groups must not.
        member = superchains(len(previous), num_superchains)
        groups = [previous[member == k] for k in range(num_superchains)]
        previous = np.stack([np.concatenate(group[: min(map(len, groups))]) for group in groups])
    apart, error = disagreement(previous)
    if not apart > MOST_APART + _STANDARD_ERRORS * error:
        return []
    return [
        f"The chains disagree about which detections belong together: they stay apart on "
        f"{apart:.1%} of them. Another run could give other tracks. Sample for longer."
    ]

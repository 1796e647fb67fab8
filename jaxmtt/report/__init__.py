"""Plots of a fit, each drawn on one Matplotlib axes, and the report page."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from jaxmtt.report.page import render_report

if TYPE_CHECKING:
    from jaxmtt.report.draws import plot_coassociation, plot_count, plot_parameter, plot_trace
    from jaxmtt.report.ranges import plot_density, plot_ranges
    from jaxmtt.report.tracks import plot_timeline, plot_tracks

# Matplotlib is slow to load, and the report of data in frames does without it.
_LAZY = {
    "plot_coassociation": "draws",
    "plot_count": "draws",
    "plot_density": "ranges",
    "plot_parameter": "draws",
    "plot_ranges": "ranges",
    "plot_timeline": "tracks",
    "plot_trace": "draws",
    "plot_tracks": "tracks",
}

__all__ = [
    "plot_coassociation",
    "plot_count",
    "plot_density",
    "plot_parameter",
    "plot_ranges",
    "plot_timeline",
    "plot_trace",
    "plot_tracks",
    "render_report",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'jaxmtt.report' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxmtt.report.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__

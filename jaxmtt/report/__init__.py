"""Plots of a fit, each drawn on one Matplotlib axes, and the page that gathers them."""

from jaxmtt.report.draws import plot_coassociation, plot_count, plot_parameter, plot_trace
from jaxmtt.report.page import render_report
from jaxmtt.report.tracks import plot_timeline, plot_tracks

__all__ = [
    "plot_coassociation",
    "plot_count",
    "plot_parameter",
    "plot_timeline",
    "plot_trace",
    "plot_tracks",
    "render_report",
]

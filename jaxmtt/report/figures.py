"""The Matplotlib figures on the page of a run that is not in frames, or has home ranges."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from jaxmtt.analysis.results import Results
from jaxmtt.report.draws import MAX_MATRIX_ROWS, plot_coassociation
from jaxmtt.report.ranges import plot_density, plot_ranges
from jaxmtt.report.tracks import plot_timeline, plot_tracks

_STYLE = {
    # Text stays text, so the browser finds a font for any script.
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxmtt",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_LARGE, _MEDIUM = (6.0, 4.8), (4.6, 3.4)


def track_figures(fit: Results) -> dict[str, Any]:
    """The map, the timeline and the co-association matrix, as data URIs."""
    return {
        "map": _data_uri(plot_tracks, fit, _LARGE),
        "timeline": _data_uri(plot_timeline, fit, _MEDIUM),
        "coassociation": _data_uri(plot_coassociation, fit, _MEDIUM),
        "max_matrix_rows": MAX_MATRIX_ROWS,
    }


def range_figures(fit: Results) -> dict[str, str]:
    """The maps of the ranges and of the density, as data URIs."""
    return {
        "ranges": _data_uri(plot_ranges, fit, _MEDIUM),
        "density": _data_uri(plot_density, fit, _MEDIUM),
    }


def _data_uri(plot: Callable, fit: Results, size: tuple[float, float]) -> str:
    """An SVG for an `<img>`, where it can neither run scripts nor clash with another's ids."""
    buffer = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure(size, layout="constrained")
        plot(fit, ax=figure.subplots())
        figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"

"""The report: one HTML page with its figures inside it, and no script or outside link."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jinja2
import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from jaxmtt.analysis import diagnostics, summary
from jaxmtt.analysis.results import Results
from jaxmtt.io.source import source_of
from jaxmtt.report import draws, tracks

_STYLE = {
    # Text stays text, so the browser finds a font for any script.
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxmtt",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_LARGE, _MEDIUM, _SMALL = (6.0, 4.8), (4.6, 3.4), (3.3, 2.2)

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("jaxmtt.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals.update(
    columns=summary.COLUMNS,
    headline=summary.headline,
    is_misfit=summary.is_misfit,
    max_matrix_rows=draws.MAX_MATRIX_ROWS,
    max_r_hat=diagnostics.MAX_R_HAT,
    min_ess=diagnostics.MIN_ESS,
    number=summary.format_number,
    passes=diagnostics.passes,
    table_rows=summary.table_rows,
    verdict=summary.verdict,
)


def render_report(fit: Results) -> str:
    """The text of `report.html`, which opens with the answer and whether to trust it."""
    record, source = fit.record, source_of(fit.data)
    names = draws.parameter_names(fit)

    def figure(plot: Callable, size: tuple[float, float], alt: str, *args: str) -> dict[str, str]:
        return {"uri": _data_uri(lambda ax: plot(fit, *args, ax=ax), size), "alt": alt}

    total = "num_targets_total"
    return _TEMPLATES.get_template("report.html").render(
        record=record,
        name=source.name,
        notes=list(dict.fromkeys([*record["notes"], *source.notes])),
        num_detections=len(fit.track),
        num_tracks=int(fit.track.max()) + 1,
        confident=int(100 * np.mean(fit.track_probability >= 0.9)),
        groups=[
            estimate
            for name, estimate in record["estimates"].items()
            if summary.base_name(name) == "num_targets_by_group"
        ],
        tracks=figure(tracks.plot_tracks, _LARGE, "Detections and smoothed tracks"),
        timeline=figure(tracks.plot_timeline, _MEDIUM, "Tracks against time"),
        coassociation=figure(draws.plot_coassociation, _MEDIUM, "Co-association matrix"),
        count=figure(draws.plot_count, _MEDIUM, "Distribution of the number of targets seen"),
        total_count=total in fit.posterior
        and figure(draws.plot_count, _MEDIUM, "Distribution of the total number of targets", total),
        parameters=[
            figure(draws.plot_parameter, _SMALL, f"Prior and posterior of {name}", name)
            for name in names
        ],
        traces=[
            figure(draws.plot_trace, _SMALL, f"Trace of {name}", name)
            for name in ("num_targets", *names)
        ],
    )


def render_summary(record: Mapping[str, Any]) -> str:
    """The answer, the verdict and the table of estimates, as HTML for a notebook."""
    return _TEMPLATES.from_string(
        "{% from 'summary.html' import notebook %}{{ notebook(record) }}"
    ).render(record=record)


def _data_uri(draw: Callable, size: tuple[float, float]) -> str:
    """An SVG for an `<img>`, where it can neither run scripts nor clash with another's ids."""
    buffer = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure(size, layout="constrained")
        draw(figure.subplots())
        figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"

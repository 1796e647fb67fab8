"""`python -m benchmarks.overview` redraws the README's picture from the paper's scenario."""

from __future__ import annotations

from matplotlib.figure import Figure

import jaxmtt
from benchmarks.pages import DOCS


def main() -> None:
    data = jaxmtt.models.paper_scenario().data
    fit = jaxmtt.sample(0, jaxmtt.load_config("paper").build_model(data), data)
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    given, tracks, count = figure.subplots(1, 3)
    jaxmtt.report.plot_tracks(fit, ax=tracks).set(title="Tracks")
    given.plot(*data.value.T, "k.", markersize=4)
    limits = {"xlim": tracks.get_xlim(), "ylim": tracks.get_ylim()}
    given.set(title="Detections", xlabel="x", ylabel="y", aspect="equal", **limits)
    given.spines[["top", "right"]].set_visible(False)
    jaxmtt.report.plot_count(fit, ax=count).set(title="How many? (30 in truth)")
    figure.savefig(DOCS / "images/overview.png", dpi=90)


if __name__ == "__main__":
    main()

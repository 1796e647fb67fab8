"""`python -m benchmarks.linking.picture` redraws the README's picture from a simulated crowd."""

from __future__ import annotations

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import jaxmtt
from benchmarks.linking.crowd import crowd
from benchmarks.pages import DOCS


def main() -> None:
    config = jaxmtt.Config.from_dict({"model": {"preset": "linking", "robust": False}})
    linked = jaxmtt.link(crowd(30).drop(columns="id"), config=config)
    shown = linked[linked["time"] < 25]
    links = shown[shown["previous"].notna()]
    starts = linked.iloc[links["previous"].astype(int)]
    figure = Figure(figsize=(9.5, 4.2), layout="constrained")
    before, after = figure.subplots(1, 2, sharex=True, sharey=True)
    before.scatter(shown["x"], shown["y"], s=6, color="0.25", linewidths=0)
    after.scatter(shown["x"], shown["y"], s=6, color="0.75", linewidths=0)
    segments = np.stack([starts[["x", "y"]], links[["x", "y"]]], axis=1)
    lines = LineCollection(list(segments), array=links["link_probability"], cmap="plasma_r")
    lines.set_clim(0, 1)
    after.add_collection(lines)
    before.set(title="Detections in 25 frames", aspect=1, xticks=[], yticks=[])
    after.set(title="Their links", aspect=1)
    figure.colorbar(lines, label="link probability")
    figure.savefig(DOCS / "images/linking.png", dpi=90)


if __name__ == "__main__":
    main()

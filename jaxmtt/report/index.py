"""The index of an experiment: one page with every movie, and the conditions side by side."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote

import numpy as np

from jaxmtt.analysis.hierarchy import FEWEST_MOVIES
from jaxmtt.io.runs import REPORT
from jaxmtt.report.charts import _BOTTOM, _LEFT, _RIGHT, _TOP, _Axis, _limits
from jaxmtt.report.page import _TEMPLATES, _read
from jaxmtt.report.quantities import with_unit

_MOST_COLUMNS = 5


def render_index(
    movies: Sequence[Mapping[str, Any]], comparison: Any, doubts: Sequence[str]
) -> str:
    """The text of `index.html`, from each movie's row and the tables that compare them."""
    conditions = {movie["movie"]: movie["condition"] for movie in movies}
    table = comparison.estimates.assign(condition=comparison.estimates.movie.map(conditions))
    shown = table[table.is_comparable]
    units = dict(zip(shown.quantity, shown.unit, strict=True))
    titles = {name: with_unit(name, unit) for name, unit in units.items()}
    links = {name: f"{quote(name)}/{REPORT}" for name in table.movie.unique()}
    labels = list(dict.fromkeys([*comparison.conditions.condition, *shown.condition]))
    pooled = dict(list(comparison.conditions.groupby("quantity")))
    charts = {
        name: _chart(rows, pooled.get(name), labels)
        for name, rows in shown.groupby("quantity", sort=False)
        if name in comparison.main + comparison.others
    }
    main = comparison.main or comparison.others
    differences = list(comparison.differences.itertuples())
    return _TEMPLATES.get_template("index.html").render(
        style=_read("templates/report.css"),
        movies=movies,
        statuses=Counter(movie["status"] for movie in movies),
        sizes=Counter(conditions[name] for name in links if conditions[name]),
        fewest=FEWEST_MOVIES,
        doubts=doubts,
        links=links,
        titles=titles,
        main=main,
        others=[name for name in charts if name not in main],
        shown=[
            name for name in dict.fromkeys(["num_targets", *main[:_MOST_COLUMNS]]) if name in titles
        ],
        charts=charts,
        figures={(row.movie, row.quantity): row for row in table.itertuples()},
        pooled={(row.condition, row.quantity): row for row in comparison.conditions.itertuples()},
        differences={name: [x for x in differences if x.quantity == name] for name in charts},
        clear=[x for x in differences if x.quantity in main and x.verdict in ("higher", "lower")],
        outliers=list(table[table.is_outlier].itertuples()),
    )


def _chart(rows: Any, pooled: Any, labels: list[str]) -> dict[str, Any]:
    """A point for each movie. The axis is theirs, so a condition's box may be cut off."""
    boxes = [] if pooled is None else list(pooled.dropna().itertuples())
    rows = rows.fillna({"low": rows["median"], "high": rows["median"]})
    low, high = rows.low.min(), rows.high.max()
    is_log = bool(low > 0 and high > 30 * low)
    ends = np.array([low, high, *(end for box in boxes for end in (box.low, box.high))])
    if is_log:
        low, high = np.exp(_limits(np.log(np.clip(ends, low / 3, high * 3))))
    else:
        low, high = _limits(np.clip(ends, low - (high - low) / 2, high + (high - low) / 2))
    y, width = _Axis(low, high, _BOTTOM, _TOP, is_log), (_RIGHT - _LEFT) / len(labels)
    centers = {label: round(_LEFT + (i + 0.5) * width, 1) for i, label in enumerate(labels)}

    def heights(row: Any) -> list[float]:
        return y.place(np.clip([row.median, row.low, row.high], low, high)).tolist()

    points = [
        (row, round(centers[label] + 0.6 * width * ((i + 0.5) / len(own) - 0.5), 1), *heights(row))
        for label, own in rows.groupby("condition")
        for i, row in enumerate(own.itertuples())
    ]
    return {
        "points": points,
        "boxes": [(round(centers[x.condition] - 0.4 * width, 1), *heights(x)) for x in boxes],
        "box_width": round(0.8 * width, 1),
        "centers": centers,
        "letters": max(int(width / 5.5), 3),
        "ticks": y.ticks(),
    }

"""What the plots share: colours, a default axes, and labels that show users' text as written."""

from __future__ import annotations

import functools
import re
import unicodedata

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes

from jaxmtt.analysis.results import Results

BLUE, PALE_BLUE, GREY = "#2166ac", "#b3cde3", "#8c8c8c"
# Above this many marks, a vector file is smaller and quicker with them as one picture.
RASTER_ABOVE = 2000
_MAX_LABEL = 60
# Colours this far apart in RGB are easily confused. Beyond so many tracks they just take turns.
_ALIKE, _MOST_SPREAD = 0.25, 2000
_CJK_FONTS = re.compile(
    "Sans CJK|Source Han Sans|Hiragino Sans|PingFang|Yu Gothic|Meiryo|YaHei|Malgun|IPAex|WenQuanYi"
)


def axes(ax: Axes | None) -> Axes:
    """`ax`, or the axes of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def track_colors(fit: Results) -> np.ndarray:
    """`[number, 4]` colours, the same in every plot. Grey is left for clutter.

    Each track in turn takes the colour whose look-alikes are farthest from it so far.
    """
    tableau = mpl.colormaps["tab10"](np.delete(np.arange(10), 7))
    palette = np.concatenate([tableau, mpl.colormaps["tab20b"]([0, 4, 8, 12, 18, 6, 10, 2])])
    tracks = fit.tracks
    sizes = np.bincount(tracks.track, minlength=fit.track.max() + 1)
    index, numbers = np.arange(len(sizes)) % len(palette), np.flatnonzero(sizes)
    if len(numbers) > _MOST_SPREAD:
        return palette[index]
    sums = [np.bincount(tracks.track, axis) for axis in np.nan_to_num(tracks.mean.T[:2])]
    centers = np.transpose(sums)[numbers] / sizes[numbers, None]
    likeness = np.exp(-np.sum((palette[:, None] - palette) ** 2, axis=2) / _ALIKE**2)
    for k, number in enumerate(numbers[1:], 1):
        squares = np.sum((centers[:k] - centers[k]) ** 2, axis=1)
        index[number] = np.argmin(likeness[:, index[numbers[:k]]] @ (1 / (squares + 1e-30)))
    return palette[index]


def label(ax: Axes, x: str, y: str) -> None:
    """Name both axes, without reading `$` as mathematics and with a font for CJK if one exists."""
    for axis, text in ((ax.xaxis, x), (ax.yaxis, y)):
        line = "".join(" " if unicodedata.category(char)[0] == "C" else char for char in text)
        line = line if len(line) <= _MAX_LABEL else line[: _MAX_LABEL - 1] + "…"
        fallback = [] if line.isascii() else _cjk_fonts()
        family = [*mpl.rcParams["font.family"], *fallback]
        axis.set_label_text(line, parse_math=False, usetex=False, fontfamily=family)


@functools.cache
def _cjk_fonts() -> list[str]:
    return sorted(filter(_CJK_FONTS.search, font_manager.get_font_names()))[:3]

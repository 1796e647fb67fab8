"""What the plots share: colours, a default axes, and labels that show users' text as written."""

from __future__ import annotations

import functools
import re
import unicodedata

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes

BLUE, PALE_BLUE, GREY = "#2166ac", "#b3cde3", "#8c8c8c"
# Above this many marks, a vector file is smaller and quicker with them as one picture.
RASTER_ABOVE = 2000
_MAX_LABEL = 60
_CJK_FONTS = re.compile(
    "Sans CJK|Source Han Sans|Hiragino Sans|PingFang|Yu Gothic|Meiryo|YaHei|Malgun|IPAex|WenQuanYi"
)


def axes(ax: Axes | None) -> Axes:
    """`ax`, or the axes of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def track_colors(track: np.ndarray) -> np.ndarray:
    """`[..., 4]` colours, the same for a track in every plot. Grey is left for clutter."""
    tableau = mpl.colormaps["tab10"](np.delete(np.arange(10), 7))
    palette = np.concatenate([tableau, mpl.colormaps["tab20b"]([0, 4, 8, 12, 18, 6, 10, 2])])
    return palette[track % len(palette)]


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

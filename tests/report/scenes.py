"""A small linked scene for the browser's tests, and a way to look at a canvas."""

import numpy as np
import pandas as pd

import jaxmtt
from tests.synthetic_results import make_fit, with_links

NUM_FRAMES = 20
BLUE, GREEN, RED, GREY = (31, 119, 180), (44, 160, 44), (224, 16, 47), (140, 140, 140)
# For a colour, the number of the canvas's pixels that have it and their mean position.
_PIXELS = """(canvas, [r, g, b]) => {
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let [count, x, y] = [0, 0, 0];
  for (let i = 0; i < data.length; i += 4) {
    const off = Math.abs(data[i] - r) + Math.abs(data[i + 1] - g) + Math.abs(data[i + 2] - b);
    if (off > 12 || data[i + 3] < 100) continue;
    [count, x, y] = [count + 1, x + (i / 4) % width, y + Math.floor(i / 4 / width)];
  }
  return { count, x: x / count, y: y / count };
}"""


def pixels(page, color, canvas="#stage"):
    return page.locator(canvas).evaluate(_PIXELS, color)


def walkers(tmp_path, note="note"):
    """Three targets moving right, one above another, saved track by track.

    In three draws of ten, the upper two swap at frame 14. In four, the lowest is cut at frame 17.
    """
    track, frame = np.divmod(np.arange(3 * NUM_FRAMES), NUM_FRAMES)
    table = pd.DataFrame({"frame": frame, "x": frame + 0.5, "y": 5.5 * track})
    table[note] = [f"{note} {row}" for row in table.index]
    table.to_csv(tmp_path / "walkers.csv", index=False)
    data = jaxmtt.read_detections(tmp_path / "walkers.csv")
    swapped = np.where((frame >= 14) & (track > 0), 3 - track, track)
    cut = np.where((frame >= 17) & (track == 0), 3, track)
    truth, *rivals = np.array([track, *[swapped] * 3, *[cut] * 4])[
        :, np.argsort(data.source.detection)
    ]
    return with_links(make_fit(data, truth, clutter=0), truth, *rivals)

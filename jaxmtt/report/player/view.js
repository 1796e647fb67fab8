// The mapping from two of the scene's axes to the canvas, with zoom and pan.

const MARGIN = { left: 58, right: 1, top: 1, bottom: 38 };
const [MIN_ZOOM, MAX_ZOOM] = [0.5, 1e5];

function extent(values, sizes) {
  let [low, high] = [Infinity, -Infinity];
  values.forEach((value, i) => {
    const half = sizes ? sizes[i] / 2 : 0;
    low = Math.min(low, value - half);
    high = Math.max(high, value + half);
  });
  return low <= high ? { middle: (low + high) / 2, span: high - low || 1 } : { middle: 0, span: 1 };
}

class View {
  constructor(scene, canvas) {
    this.scene = scene;
    this.canvas = canvas;
    // Widths and heights of boxes.
    this.sizes = scene.isBoxes
      ? scene.axes.slice(2, 4).map(({ values, offset }) => values.map((v) => v + offset))
      : [];
  }

  // Shows the whole field, with axis `across` to the right and axis `up` upwards.
  setAxes(across, up) {
    const { axes, aspect, isBoxes } = this.scene;
    [this.across, this.up] = [axes[across], axes[up]];
    this.field = [extent(this.across.values, this.sizes[0]), extent(this.up.values, this.sizes[1])];
    this.aspect = across === 0 && up === 1 ? aspect : 1;
    this.shape = (this.aspect * this.field[1].span) / this.field[0].span;
    // Equal scales, unless one axis is time or they would leave a sliver.
    const isSpace = Math.max(across, up) < axes.length - 1;
    this.isEqual = isBoxes || (isSpace && this.shape > 0.1 && this.shape < 10);
    this.reset();
  }

  reset() {
    this.zoom = 1;
    this.center = this.field.map((axis) => axis.middle);
    this.layOut();
  }

  layOut() {
    const outerWidth = this.canvas.clientWidth;
    this.width = Math.max(outerWidth - MARGIN.left - MARGIN.right, 1);
    const tallest = Math.max(0.66 * innerHeight, 260);
    const wanted = this.width * (this.isEqual ? this.shape : 0.6);
    this.height = Math.round(Math.min(Math.max(wanted, 260), tallest));
    const outerHeight = this.height + MARGIN.top + MARGIN.bottom;
    this.canvas.style.height = `${outerHeight}px`;
    this.canvas.width = Math.round(outerWidth * devicePixelRatio);
    this.canvas.height = Math.round(outerHeight * devicePixelRatio);
    this.rescale();
  }

  rescale() {
    let across = (0.96 * this.width) / this.field[0].span;
    let up = (0.96 * this.height) / this.field[1].span;
    if (this.isEqual) {
      across = Math.min(across, up / this.aspect);
      up = across * this.aspect;
    }
    // Pixels a unit. The y of an image runs downwards.
    this.scale = [across * this.zoom, (this.scene.isBoxes ? up : -up) * this.zoom];
    this.middle = [MARGIN.left + this.width / 2, MARGIN.top + this.height / 2];
  }

  toPixel(side, value) {
    return this.middle[side] + (value - this.center[side]) * this.scale[side];
  }

  toValue(side, pixel) {
    return this.center[side] + (pixel - this.middle[side]) / this.scale[side];
  }

  x(i) {
    return this.toPixel(0, this.across.values[i]);
  }

  y(i) {
    return this.toPixel(1, this.up.values[i]);
  }

  // Detection `i`'s box in pixels: left, top, width, height.
  box(i) {
    const [width, height] = this.sizes.map((sizes, side) => sizes[i] * this.scale[side]);
    return [this.x(i) - width / 2, this.y(i) - height / 2, width, height];
  }

  isVisible(i) {
    const [dx, dy] = [this.x(i) - this.middle[0], this.y(i) - this.middle[1]];
    return Math.abs(dx) <= this.width / 2 && Math.abs(dy) <= this.height / 2;
  }

  pan(pixels) {
    this.center = this.center.map((value, side) => value - pixels[side] / this.scale[side]);
  }

  // Keeps what is under the pixel `anchor` in place.
  zoomBy(factor, anchor = this.middle) {
    const held = anchor.map((pixel, side) => this.toValue(side, pixel));
    this.zoom = Math.min(Math.max(this.zoom * factor, MIN_ZOOM), MAX_ZOOM);
    this.rescale();
    this.pan(anchor.map((pixel, side) => pixel - this.toPixel(side, held[side])));
  }

  // Centres detection `i` among some thirty of its neighbours, with its link in sight.
  closeIn(i) {
    const { starts, frame, previous, wraps } = this.scene;
    this.reset();
    const distance = (j) => Math.hypot(this.x(j) - this.x(i), this.y(j) - this.y(i));
    const first = starts[frame[i]];
    const near = Float64Array.from({ length: starts[frame[i] + 1] - first }, (_, k) =>
      distance(first + k),
    ).sort();
    const link = previous[i] >= 0 && !wraps[i] ? distance(previous[i]) : 0;
    const factor = Math.min(this.width, this.height) / 2 / Math.max(near[30] ?? Infinity, 2 * link);
    if (factor <= 1) return;
    this.center = [this.across.values[i], this.up.values[i]];
    this.zoomBy(factor);
  }
}

// One frame on the canvas: axes, trails, doubtful links, detections and the chosen track.

// Red is kept for doubt, and grey for false detections.
const PALETTE = ["#1f77b4", "#2ca02c", "#9467bd", "#e69f00", "#17becf", "#8c564b",
  "#393b79", "#9aa018", "#00806b", "#d67ad2", "#56a0e9", "#637939"];
const [RED, GREY, INK] = ["#e0102f", "#8c8c8c", "#1c1e21"];
const FADES = 4;
const MAX_NUMBERED = 60;

const colorOf = (track) => (track < 0 ? GREY : PALETTE[track % PALETTE.length]);

// The first detection of the trails, and the range of detections in the present frame.
function inSight({ starts }, { frame, trail }) {
  return [starts[Math.max(frame - trail + 1, 0)], starts[frame], starts[frame + 1]];
}

// Clears a view's canvas, draws its axes, and lets `content` draw within them.
function paint(view, content) {
  const pen = view.canvas.getContext("2d");
  pen.save();
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.clearRect(0, 0, view.canvas.clientWidth, view.canvas.clientHeight);
  pen.font = "11px system-ui, sans-serif";
  pen.lineCap = pen.lineJoin = "round";
  drawAxes(pen, view);
  pen.clip(pathOf((path) => path.rect(MARGIN.left, MARGIN.top, view.width, view.height)));
  content(pen);
  pen.restore();
}

function draw(scene, view, state) {
  const visible = detectionsIn(scene, state.frame, state.frame).filter((i) => view.isVisible(i));
  const radius = Math.min(Math.max(55 / Math.sqrt(visible.length + 1), 1.3), 4);
  const strength = state.members.length ? 0.5 : 1;
  paint(view, (pen) => {
    drawTrails(pen, scene, view, state, radius, strength);
    drawDetections(pen, scene, view, state, radius, strength);
    if (visible.length <= MAX_NUMBERED) drawNumbers(pen, scene, view, visible);
    drawChosen(pen, scene, view, state);
  });
}

function pathOf(build) {
  const path = new Path2D();
  build(path);
  return path;
}

function stroke(pen, path, color, width, alpha = 1) {
  Object.assign(pen, { strokeStyle: color, lineWidth: width, globalAlpha: alpha });
  pen.stroke(path);
}

function addLink(path, scene, view, i, before = scene.previous[i]) {
  if (before < 0 || scene.wraps[i]) return;
  path.moveTo(view.x(before), view.y(before));
  path.lineTo(view.x(i), view.y(i));
}

function addCircle(path, view, i, radius) {
  path.moveTo(view.x(i) + radius, view.y(i));
  path.arc(view.x(i), view.y(i), radius, 0, 2 * Math.PI);
}

// Round values of an axis between two pixels, each with its pixel.
function ticks(view, side, from, to) {
  const { offset } = side ? view.up : view.across;
  const [low, high] = [from, to].map((p) => view.toValue(side, p) + offset).sort((a, b) => a - b);
  const rough = ((high - low) * (side ? 55 : 85)) / (to - from);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((k) => k * decade >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => {
    const value = (first + k) * step;
    return [view.toPixel(side, value - offset), String(Number(value.toPrecision(12)))];
  });
}

function drawAxes(pen, view) {
  const { left, top } = MARGIN;
  const [right, bottom] = [left + view.width, top + view.height];
  const grid = new Path2D();
  Object.assign(pen, { fillStyle: "#565c64", textAlign: "center", textBaseline: "middle" });
  for (const [x, text] of ticks(view, 0, left, right)) {
    grid.rect(x, top, 0, view.height);
    if (x < right - 15) pen.fillText(text, x, bottom + 11);
  }
  pen.fillText(view.across.name, view.middle[0], bottom + 28, view.width);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(view.up.name, -view.middle[1], 7, view.height);
  pen.restore();
  pen.textAlign = "right";
  for (const [y, text] of ticks(view, 1, top, bottom)) {
    grid.rect(left, y, view.width, 0);
    if (y > top + 5) pen.fillText(text, left - 5, y, left - 19);
  }
  stroke(pen, grid, "#f0f1f3", 1);
  stroke(pen, pathOf((path) => path.rect(left, top, view.width, view.height)), "#c4c8cd", 1);
}

// Links of one colour and age share a path, since each stroke costs far more than a segment.
function drawTrails(pen, scene, view, state, radius, strength) {
  const [oldest, , stop] = inSight(scene, state);
  const doubtful = PALETTE.length;
  const paths = Array.from({ length: FADES }, () => [...PALETTE, RED].map(() => new Path2D()));
  for (let i = oldest; i < stop; i++) {
    if (scene.previous[i] < 0) continue;
    const age = Math.floor((FADES * (state.frame - scene.frame[i])) / state.trail);
    const isDoubtful = scene.probability[i] < state.threshold;
    addLink(paths[age][isDoubtful ? doubtful : scene.track[i] % PALETTE.length], scene, view, i);
  }
  for (let age = FADES - 1; age >= 0; age--) {
    const [alpha, width] = [strength * (0.85 - 0.2 * age), Math.max(0.45 * radius, 1)];
    PALETTE.forEach((color, k) => stroke(pen, paths[age][k], color, width, alpha));
    stroke(pen, paths[age][doubtful], RED, 1.6 * width, alpha);
  }
}

function drawDetections(pen, scene, view, state, radius, strength) {
  const [, first, stop] = inSight(scene, state);
  const marks = PALETTE.map(() => new Path2D());
  const [crosses, rings] = [new Path2D(), new Path2D()];
  for (let i = first; i < stop; i++) {
    const isFalse = scene.track[i] < 0;
    if (isFalse && !state.showsFalse) continue;
    const path = isFalse ? crosses : marks[scene.track[i] % PALETTE.length];
    if (scene.isBoxes) path.rect(...view.box(i));
    else if (!isFalse) addCircle(path, view, i, radius);
    else {
      for (const slope of [-radius, radius]) {
        path.moveTo(view.x(i) - radius, view.y(i) - slope);
        path.lineTo(view.x(i) + radius, view.y(i) + slope);
      }
    }
    if (!isFalse && scene.probability[i] < state.threshold) addCircle(rings, view, i, radius + 2.5);
  }
  pen.setLineDash(scene.isBoxes ? [3, 4] : []);
  stroke(pen, crosses, GREY, 1, strength);
  pen.setLineDash([]);
  PALETTE.forEach((color, k) => {
    pen.fillStyle = color;
    if (scene.isBoxes) stroke(pen, marks[k], color, 2, strength);
    else pen.fill(marks[k]);
  });
  stroke(pen, rings, RED, 1.2, strength);
}

function drawNumbers(pen, scene, view, visible) {
  Object.assign(pen, { textAlign: "left", textBaseline: "bottom" });
  for (const i of visible.filter((i) => scene.track[i] >= 0)) {
    const [x, y] = scene.isBoxes ? view.box(i) : [view.x(i) + 5, view.y(i) - 3];
    pen.fillStyle = colorOf(scene.track[i]);
    pen.fillText(scene.track[i], x + 1, Math.max(y - 1, MARGIN.top + 13));
  }
}

// The chosen track: bold up to the present frame, and thin after it.
function drawChosen(pen, scene, view, { members, frame, threshold }) {
  if (!members.length) return;
  const [past, future, doubts, dots, now] = Array.from({ length: 5 }, () => new Path2D());
  for (const i of members) {
    addLink(scene.frame[i] <= frame ? past : future, scene, view, i);
    if (scene.probability[i] < threshold) addLink(doubts, scene, view, i);
    addCircle(dots, view, i, 2);
    if (scene.frame[i] !== frame) continue;
    if (scene.isBoxes) now.rect(...view.box(i));
    else addCircle(now, view, i, 8);
  }
  const color = colorOf(scene.track[members[0]]);
  stroke(pen, past, "#fff", 6);
  stroke(pen, past, color, 3);
  stroke(pen, future, color, 1);
  stroke(pen, doubts, RED, 3);
  pen.fillStyle = INK;
  pen.fill(dots);
  stroke(pen, now, INK, 2);
}

// The detection that a click at a pixel means, or -1. The present frame goes before the trails.
function pick(scene, view, state, [x, y]) {
  const [oldest, first, stop] = inSight(scene, state);
  let [best, nearest] = [-1, Infinity];
  for (let i = Math.min(oldest, first); i < stop; i++) {
    if (scene.track[i] < 0 && (i < first || !state.showsFalse)) continue;
    const distance = Math.hypot(view.x(i) - x, view.y(i) - y) + (i < first ? 4 : 0);
    const [left, top, width, height] = scene.isBoxes && i >= first ? view.box(i) : [];
    const isHit = distance < 16 || (x > left && x < left + width && y > top && y < top + height);
    if (isHit && distance < nearest) [best, nearest] = [i, distance];
  }
  return best;
}

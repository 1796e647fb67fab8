// The run as arrays over detections, which are sorted by frame. scene.py writes the JSON.

const NOT_SHOWN = -2; // As `previous`: it follows a detection outside the part that is shown.

function decode(text, Type) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return new Type(bytes.buffer);
}

function readScene(json) {
  const packed = JSON.parse(json);
  const frame = decode(packed.frame, Int32Array);
  const numFrames = packed.frameLabels.length;
  // The detections of frame f are starts[f] up to starts[f + 1].
  const starts = new Int32Array(numFrames + 1);
  for (const f of frame) starts[f + 1]++;
  for (let f = 0; f < numFrames; f++) starts[f + 1] += starts[f];
  return {
    ...packed,
    frame,
    numFrames,
    starts,
    axes: packed.axes.map((axis) => ({ ...axis, values: decode(axis.values, Float32Array) })),
    row: decode(packed.row, Int32Array),
    track: decode(packed.track, Int32Array),
    previous: decode(packed.previous, Int32Array),
    probability: Float64Array.from(decode(packed.probability, Uint16Array), (p) => p / 1000),
    wraps: decode(packed.wraps, Uint8Array),
  };
}

function detectionsWhere(scene, test) {
  const found = [];
  for (let i = 0; i < scene.frame.length; i++) if (test(i)) found.push(i);
  return found;
}

// The detections of the track that detection `i` is in. A false detection stands alone.
function trackOf(scene, i) {
  return scene.track[i] < 0 ? [i] : detectionsWhere(scene, (j) => scene.track[j] === scene.track[i]);
}

// The detections whose link to the one before is less likely than `threshold`, least likely first.
function doubtfulLinks(scene, threshold) {
  const { previous, probability } = scene;
  return detectionsWhere(scene, (i) => previous[i] >= 0 && probability[i] < threshold).sort(
    (i, j) => probability[i] - probability[j],
  );
}

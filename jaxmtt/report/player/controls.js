// The player's state, and the buttons, keys and gestures that change it.

const part = (name) => document.getElementById(name);
const scene = readScene(part("scene").textContent);
const view = new View(scene, part("stage"));
const state = { frame: 0, trail: 0, threshold: 0, showsFalse: true, chosen: -1, members: [] };
let rows = new Map();
let timer = null;

function show(frame = state.frame) {
  state.frame = Math.min(Math.max(frame, 0), scene.numFrames - 1);
  part("time").value = state.frame;
  part("time").ariaValueText = part("now").textContent = scene.frameLabels[state.frame];
  draw(scene, view, state);
  markRows(part("rows"), scene, rows, state.frame);
}

function setPlaying(isPlaying) {
  clearInterval(timer);
  const step = () => show((state.frame + 1) % scene.numFrames);
  timer = isPlaying ? setInterval(step, 1000 / part("speed").value) : null;
  part("play").textContent = isPlaying ? "Pause" : "Play";
}

function stopAt(frame) {
  setPlaying(false);
  show(frame);
}

// Chooses the track of detection `i`, or none for -1.
function choose(i) {
  Object.assign(state, { chosen: i, members: i < 0 ? [] : trackOf(scene, i) });
  rows = listRows(part("rows"), scene, state, i, (j) => {
    if (!view.isVisible(j)) view.pan([view.middle[0] - view.x(j), view.middle[1] - view.y(j)]);
    stopAt(scene.frame[j]);
  });
  show();
}

function readOptions() {
  state.trail = Number(part("trail").value);
  state.threshold = Number(part("threshold").value);
  state.showsFalse = part("false").checked;
  listDoubts(part("doubts"), scene, state.threshold, (i) => {
    view.closeIn(i);
    choose(i);
    stopAt(scene.frame[i]);
  });
  choose(state.chosen);
}

function wireAxes() {
  const selects = [part("across"), part("up")];
  const isLine = scene.axes.length === 2; // One coordinate, which is drawn against time.
  const apply = () => view.setAxes(...selects.map((select) => select.selectedIndex));
  selects.forEach((select, side) => {
    select.append(...scene.axes.map((axis) => new Option(axis.name)));
    select.selectedIndex = isLine ? 1 - side : side;
    select.parentElement.hidden = isLine || scene.isBoxes;
    listen(select, "change", apply);
  });
  apply();
}

// Runs an action on an event, and redraws.
function listen(target, type, action, options) {
  target.addEventListener(type, (event) => (action(event), show()), options);
}

function wireButtons() {
  part("time").max = scene.numFrames - 1;
  listen(part("time"), "input", (event) => stopAt(Number(event.target.value)));
  listen(part("play"), "click", () => setPlaying(timer === null));
  listen(part("back"), "click", () => stopAt(state.frame - 1));
  listen(part("forward"), "click", () => stopAt(state.frame + 1));
  listen(part("speed"), "change", () => setPlaying(timer !== null));
  listen(part("zoom-in"), "click", () => view.zoomBy(1.6));
  listen(part("zoom-out"), "click", () => view.zoomBy(1 / 1.6));
  listen(part("zoom-reset"), "click", () => view.reset());
  listen(window, "resize", () => view.layOut());
  for (const name of ["trail", "threshold", "false"]) listen(part(name), "change", readOptions);
}

function wireStage(stage) {
  const keys = { " ": "play", ArrowLeft: "back", ArrowRight: "forward", "+": "zoom-in",
    "=": "zoom-in", "-": "zoom-out", 0: "zoom-reset" };
  stage.addEventListener("keydown", (event) => {
    if (event.key === "Escape") choose(-1);
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    part(keys[event.key]).click();
  });
  const pixel = (event) => [event.offsetX, event.offsetY];
  const zoom = (event) => {
    // Until the picture is clicked, the wheel scrolls the page. A pinch arrives with Ctrl.
    if (document.activeElement !== stage && !event.ctrlKey) return;
    event.preventDefault();
    view.zoomBy(Math.exp(-Math.min(Math.max(event.deltaY / 100, -0.3), 0.3)), pixel(event));
  };
  listen(stage, "wheel", zoom, { passive: false });

  let [last, travel] = [null, 0];
  stage.addEventListener("pointerdown", (event) => {
    [last, travel] = [pixel(event), 0];
    stage.setPointerCapture(event.pointerId);
  });
  stage.addEventListener("pointermove", (event) => {
    if (!last) return;
    const step = pixel(event).map((value, side) => value - last[side]);
    [last, travel] = [pixel(event), travel + Math.hypot(...step)];
    view.pan(step);
    show();
  });
  stage.addEventListener("lostpointercapture", () => (last = null));
  stage.addEventListener("click", (event) => {
    if (travel < 5) choose(pick(scene, view, state, pixel(event)));
  });
}

wireAxes();
wireButtons();
wireStage(part("stage"));
// Boxes come from video, whose frames are close together.
if (scene.isBoxes) [part("speed").value, part("trail").value] = [30, 30];
readOptions();
// Start far enough in for the first picture to have trails.
show(Math.min(state.trail, Math.floor((scene.numFrames - 1) / 2)));

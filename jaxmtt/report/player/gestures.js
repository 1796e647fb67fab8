// What the mouse, fingers and keys do to the picture.

const PAN_STEP = 60;

function wirePointers(stage, view, redraw, onPick) {
  const pixel = (event) => [event.offsetX, event.offsetY];
  const onWheel = (event) => {
    // Until the picture is clicked, the wheel scrolls the page. A touchpad's pinch has Ctrl.
    if (document.activeElement !== stage && !event.ctrlKey) return;
    event.preventDefault();
    view.zoomBy(Math.exp(-Math.min(Math.max(event.deltaY / 100, -0.3), 0.3)), pixel(event));
    redraw();
  };
  stage.addEventListener("wheel", onWheel, { passive: false });

  // The middle of the pointers that are down drags the picture, and their distance zooms it.
  const down = new Map();
  let travel = 0;
  const grip = () => {
    const [a, b = a] = down.values();
    return [a.map((value, side) => (value + b[side]) / 2), Math.hypot(a[0] - b[0], a[1] - b[1])];
  };
  stage.addEventListener("pointerdown", (event) => {
    travel = down.size ? Infinity : 0;
    down.set(event.pointerId, pixel(event));
    stage.setPointerCapture(event.pointerId);
  });
  stage.addEventListener("pointermove", (event) => {
    if (!down.has(event.pointerId)) return;
    const [from, before] = grip();
    down.set(event.pointerId, pixel(event));
    const [to, after] = grip();
    const step = to.map((value, side) => value - from[side]);
    travel += Math.hypot(...step);
    view.pan(step);
    if (before && after) view.zoomBy(after / before, to);
    redraw();
  });
  for (const type of ["pointerup", "pointercancel"]) {
    stage.addEventListener(type, (event) => down.delete(event.pointerId));
  }
  stage.addEventListener("click", (event) => travel < 5 && onPick(pixel(event)));
}

function isOnScreen(node) {
  const { top, bottom } = node.getBoundingClientRect();
  return bottom > 60 && top < innerHeight - 60;
}

// Runs `actions` by key, wherever the focus is. One that returns false leaves the key to the page.
function wireKeys(actions) {
  addEventListener("keydown", (event) => {
    const { key, target } = event;
    const isArrow = key.startsWith("Arrow");
    const takers = key === " " ? "button, select, summary, [type=checkbox]" : "select, [type=range]";
    if ((isArrow || key === " ") && target.matches(takers)) return;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const action = actions[(isArrow && event.shiftKey ? "Shift" : "") + key] ?? actions[key.toLowerCase()];
    if (action && action() !== false) event.preventDefault();
  });
}

// What the mouse, a finger and the keyboard do on a map or a chart.
// They act on a surface that lies over Bokeh's drawing. Only a map has a camera to move.

const [LEAST_DRAG_PX, PAN_PX, ZOOM_STEP] = [4, 60, 1.5];
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOMS = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP, _: 1 / ZOOM_STEP };

function addControls(plot) {
  usePointer(plot);
  useKeyboard(plot);
  if (!plot.camera) return;
  useTwoFingers(plot);
  for (const button of plot.surface.parentElement.querySelectorAll("button")) {
    button.onclick = () => (button.value in ZOOMS ? plot.camera.zoom(ZOOMS[button.value]) : plot.camera.reset());
  }
}

function placeOf({ surface }, { clientX, clientY }) {
  const { left, top } = surface.getBoundingClientRect();
  return [clientX - left, clientY - top];
}

function usePointer(plot) {
  const { surface, camera } = plot;
  let [press, held, isDragged] = [null, null, false];
  const show = (event, isKept) => {
    const [x, y] = placeOf(plot, event);
    const found = featuresAt(plot, x, y, REACH_PX[event.pointerType] ?? REACH_PX.mouse);
    showDetails(plot, found, { left: x, right: x, top: y, bottom: y }, isKept);
  };
  surface.onpointerdown = (event) => {
    [press, isDragged] = [event, false];
    held = camera && event.pointerType === "mouse" && event.button === 0 ? event : null;
    if (held) surface.setPointerCapture(event.pointerId);
  };
  surface.onpointermove = (event) => {
    if (!held) return event.pointerType === "touch" || chosen?.isKept || show(event, false);
    const [dx, dy] = [event.clientX - held.clientX, event.clientY - held.clientY];
    isDragged ||= Math.hypot(dx, dy) >= LEAST_DRAG_PX;
    if (!isDragged) return;
    if (!chosen?.isKept) hideDetails();
    camera.pan(dx, dy);
    held = event;
  };
  surface.onpointerup = surface.onpointercancel = () => void (held = null);
  surface.onpointerleave = () => void (chosen?.isKept || hideDetails());
  // A browser sends a click for a tap, but not for a swipe. The press tells what made it.
  surface.onclick = (event) => {
    if (!isDragged) show(press ?? event, true);
    press = null;
  };
  const wheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // alone, the wheel scrolls the page
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    camera.zoom(2 ** Math.max(-2, Math.min(2, -pixels / 200)), placeOf(plot, event));
  };
  if (camera) surface.addEventListener("wheel", wheel, { passive: false });
}

// One finger is left to the browser, which scrolls the page.
function useTwoFingers(plot) {
  let last = null;
  const follow = (event) => {
    if (event.targetTouches.length !== 2 || !event.cancelable) return void (last = null);
    event.preventDefault();
    const [[ax, ay], [bx, by]] = Array.from(event.targetTouches, (touch) => placeOf(plot, touch));
    const now = { x: (ax + bx) / 2, y: (ay + by) / 2, apart: Math.hypot(ax - bx, ay - by) || 1 };
    if (last && event.type === "touchmove") {
      plot.camera.pan(now.x - last.x, now.y - last.y);
      plot.camera.zoom(now.apart / last.apart, [now.x, now.y]);
    }
    last = now;
  };
  for (const type of ["touchstart", "touchmove"]) plot.surface.addEventListener(type, follow, { passive: false });
}

function useKeyboard(plot) {
  const { surface, camera } = plot;
  const actionOf = ({ key, shiftKey }) => {
    if (key === "Enter" || key === " ") return () => step(plot, shiftKey ? -1 : 1);
    if (!camera) return key in ARROWS && (() => step(plot, -ARROWS[key][0] - ARROWS[key][1]));
    if (key === "PageDown" || key === "PageUp") return () => step(plot, key === "PageUp" ? -1 : 1, true);
    if (key in ARROWS) return () => camera.pan(...ARROWS[key].map((side) => side * PAN_PX));
    if (key in ZOOMS) return () => camera.zoom(ZOOMS[key], chosenPlace(plot));
    return (key === "0" || key === "Home") && camera.reset;
  };
  surface.onkeydown = (event) => {
    const action = !(event.ctrlKey || event.metaKey || event.altKey) && actionOf(event);
    if (!action) return;
    event.preventDefault();
    action();
  };
  surface.onblur = () => void (chosen?.plot === plot && chosen.found[0].place && !tooltip.matches(":hover") && hideDetails());
}

const middleOf = ({ left, right, top, bottom }) => [(left + right) / 2, (top + bottom) / 2];

// Zooming keeps the chosen feature where it is, if it is in sight.
function chosenPlace(plot) {
  const place = chosen?.plot === plot && middleOf(boundsOf(plot, chosen.found[0]));
  return place && plot.view.frame.bbox.contains(...place) ? place : undefined;
}

// To the next or the previous feature, or to the first of the next or the previous layer.
function step(plot, direction, byLayer = false) {
  const all = allFeatures(plot);
  if (!all.length) return;
  const now = chosen?.plot === plot && chosen.isKept ? chosen.found[0] : null;
  let layer = all.findIndex((one) => one.layer === now?.layer);
  let place = now ? all[layer].rows.indexOf(now.rows[0]) + direction : -1;
  if (byLayer || place < 0 || place === all[layer].rows.length) {
    layer = now ? (layer + direction + all.length) % all.length : direction > 0 ? 0 : all.length - 1;
    place = direction > 0 || byLayer ? 0 : all[layer].rows.length - 1;
  }
  const { rows } = all[layer];
  const feature = { layer: all[layer].layer, rows: [rows[place]], place: `, ${place + 1} of ${rows.length}` };
  const [x, y] = middleOf(boundsOf(plot, feature));
  const { bbox } = plot.view.frame;
  if (!bbox.contains(x, y)) plot.camera?.pan(bbox.width / 2 - x, bbox.height / 2 - y);
  plot.surface.scrollIntoView({ block: "nearest" });
  showDetails(plot, [feature], boundsOf(plot, feature), true);
  announce(feature);
}

addEventListener("keydown", ({ key }) => key === "Escape" && hideDetails());
addEventListener("click", ({ target }) => target.closest(".plot, #details") || hideDetails());

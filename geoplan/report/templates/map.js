// The frame of a map, what part of the ground it shows, and the placing of its markers.

const [MAP_MARGIN, MOST_ZOOM_OUT, LEAST_METRES_PER_PX] = [1.16, 4, 0.25];
const ZOOM_BUTTONS = { x: 60, y: 22, w: 120, h: 44 };
const TOP_PX = 30; // keeps the plan clear of the buttons and the scale bar

function mapFigure(plot) {
  const { corners, graticule, has_coast, has_scale } = plot.frame;
  // A close-up draws the backdrop and the layers of the map before it.
  plot.whole = plots.slice(0, plots.indexOf(plot) + 1).findLast(({ frame }) => "backdrop" in frame);
  const figure = blankMap(has_scale);
  const { xs, ys, text } = graticule;
  if (has_coast) figure.patches({ ...plot.whole.frame.backdrop, line_width: 0.7, level: "image" });
  figure.multi_line({ xs, ys, color: INK, alpha: 0.08, level: "image" });
  const unplaced = () => text.map(() => NaN);
  const type = { text_font: FONT, text_font_size: "11px", text_color: MUTED, level: "underlay" };
  const backing = { background_fill_color: "#ffffff90", border_line_color: null, padding: 2 };
  const names = figure.text({ x: unplaced(), y: unplaced(), text, ...type, ...backing }).data_source;
  Object.assign(plot, { figure, camera: mapCamera(plot.element, figure, corners) });
  drawView(plot, plot.whole.frame.opening);
  plot.arrange = onEveryMove(figure, () => {
    plot.camera.aim();
    plot.drawn.filter((one) => one.nudges_px).forEach((one) => nudgeMarkers(figure, one));
    const { inner_width } = figure;
    const scaleBar = { x: 0.87 * inner_width, y: 18, w: 0.26 * inner_width, h: has_scale ? 36 : 0 };
    placeLabels(figure, plot.drawn, [scaleBar, ZOOM_BUTTONS, ...nameGraticule(figure, graticule, names)]);
  });
}

// Replaces the plan's layers with those of one view. Each stays ticked or unticked.
function drawView(plot, view) {
  const { figure, drawn: before = [] } = plot;
  const old = new Set(before.flatMap((layer) => layer.renderers));
  figure.renderers = figure.renderers.filter((renderer) => !old.has(renderer));
  plot.drawn = plot.frame.shown.map((place, i) => {
    const layer = plot.whole.layers[place];
    return drawLayer(figure, { ...unpooled(layer.views[view] ?? layer), visible: (before[i] ?? layer).visible });
  });
  addLabels(figure, plot.drawn);
}

// A list that several views have, such as a haul's route, is in the page only once.
function unpooled(value) {
  if (value === null || typeof value !== "object") return value;
  if (Array.isArray(value)) return typeof value[0] === "object" ? value.map(unpooled) : value;
  if ("pooled" in value) return pool[value.pooled];
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, unpooled(inner)]));
}

// Both ranges follow from one centre and one scale, so the map cannot stretch. Until a reader
// moves it, the whole plan fills the frame. After that, a change of size keeps the scale.
function mapCamera(element, figure, [[west, south], [east, north]]) {
  let moved = null;
  const size = () => [element.clientWidth || 1, element.clientHeight || 1];
  const whole = () => {
    const [width, height] = size();
    const metresPerPx = MAP_MARGIN * Math.max((east - west) / width, (north - south) / Math.max(height - TOP_PX, 1));
    return { x: (west + east) / 2, y: (south + north + TOP_PX * metresPerPx) / 2, metresPerPx };
  };
  const aim = () => {
    const { x, y, metresPerPx } = moved ?? whole();
    const [across, up] = size().map((pixels) => (pixels * metresPerPx) / 2);
    figure.x_range.setv({ start: x - across, end: x + across });
    figure.y_range.setv({ start: y - up, end: y + up });
  };
  const move = (to) => {
    moved = to;
    aim();
  };
  const pan = (right, down) => {
    const { x, y, metresPerPx } = moved ?? whole();
    move({ x: x - right * metresPerPx, y: y + down * metresPerPx, metresPerPx });
  };
  const zoom = (factor, [left, top] = size().map((pixels) => pixels / 2)) => {
    const [{ x, y, metresPerPx: before }, [width, height]] = [moved ?? whole(), size()];
    const metresPerPx = Math.max(LEAST_METRES_PER_PX, Math.min(before / factor, MOST_ZOOM_OUT * whole().metresPerPx));
    const change = before - metresPerPx;
    move({ x: x + (left - width / 2) * change, y: y - (top - height / 2) * change, metresPerPx });
  };
  aim();
  return { aim, pan, zoom, reset: () => move(null) };
}

function blankMap(hasScale) {
  const figure = Bokeh.Plotting.figure({
    x_range: [0, 1],
    y_range: [0, 1],
    x_axis_type: null,
    y_axis_type: null,
    tools: [],
    toolbar_location: null,
    min_border: 0,
    background_fill_color: null,
    border_fill_color: null,
  });
  figure.add_layout(
    new Bokeh.ScaleBar({
      visible: hasScale,
      range: figure.x_range,
      unit: "m",
      location: "top_right",
      bar_line_color: INK,
      label_text_color: INK,
      label_text_font: FONT,
      label_text_font_size: "12px",
      background_fill_alpha: 0,
      border_line_color: null,
      label_standoff: 2,
      margin: 4,
      padding: 4,
    }),
  );
  return figure;
}

function nudgeMarkers({ x_range, inner_width }, { glyphs, renderers, nudges_px }) {
  const metresPerPx = (x_range.end - x_range.start) / inner_width;
  glyphs.forEach(({ rows, properties }, i) => {
    const x = properties.x.map((place, mark) => place + nudges_px[rows[mark]] * metresPerPx);
    renderers[i].data_source.data = { ...renderers[i].data_source.data, x };
  });
}

// A meridian is named where it leaves the bottom of the map, and a parallel at the left.
// Gives the boxes that the names take, in pixels.
function nameGraticule({ x_range, y_range, inner_width, inner_height }, { xs, ys }, names) {
  const crossing = (along, across, edge) => {
    const i = along.findIndex((value) => value > edge);
    const share = (edge - along[i - 1]) / (along[i] - along[i - 1]);
    return across[i - 1] + share * (across[i] - across[i - 1]);
  };
  const room = (50 * (x_range.end - x_range.start)) / inner_width;
  const within = (value, low, high) => (value > low && value < high ? value : NaN);
  const places = xs.map((_, i) => {
    const x = within(crossing(ys[i], xs[i], y_range.start), x_range.start, x_range.end - room);
    const y = within(crossing(xs[i], ys[i], x_range.start), y_range.start + room / 2, y_range.end - 1.2 * room);
    return Number.isNaN(x) ? [x_range.start, y] : [x, y_range.start];
  });
  names.data = { ...names.data, x: places.map(([x]) => x), y: places.map(([, y]) => y) };
  const pxPerM = inner_width / (x_range.end - x_range.start);
  const boxes = places.map(([x, y]) => ({
    x: (x - x_range.start) * pxPerM + 25, y: inner_height - (y - y_range.start) * pxPerM - 9, w: 50, h: 18,
  }));
  return boxes.filter(({ x, y }) => !Number.isNaN(x + y));
}

// The legend's boxes and the choice of view belong to the map that they stand with.
function addChoices(plot) {
  const frame = plot.element.closest(".map");
  frame.querySelector(".legend").onchange = ({ target }) => {
    const layer = plot.drawn[target.value];
    for (const one of [layer, ...layer.renderers]) one.visible = target.checked;
    hideDetails();
    plot.arrange(); // labels take or give up their room
  };
  frame.querySelector("select")?.addEventListener("change", ({ target }) => {
    frame.querySelector(".view-note").textContent = target.selectedOptions[0].dataset.note;
    hideDetails();
    for (const one of plots.filter(({ whole }) => whole === plot)) {
      drawView(one, target.selectedIndex);
      one.arrange();
    }
  });
}

// The frame of a map, and the placing of labels and markers, which depends on its size and zoom.

const LABEL_HEIGHT_PX = 14;
const LABEL_SIDES = [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [1, 1], [-1, -1], [-1, 1]];
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: `12px ${FONT}` });

function mapFigure({ frame: { corners, graticule, lowest } }) {
  const figure = blankMap(corners);
  const { xs, ys, text } = graticule;
  figure.multi_line({ xs, ys, color: RULE, level: "image" });
  const layers = plots[0].layers.slice(lowest).map((layer) => drawLayer(figure, layer));
  for (const layer of layers.filter((one) => one.labels)) {
    layer.lettering = drawLabels(figure, layer.labels);
    layer.renderers.push(layer.lettering);
  }
  const unplaced = () => text.map(() => NaN);
  const type = { text_font: FONT, text_font_size: "11px", text_color: MUTED };
  const backing = { background_fill_color: "#f8f9f8d0", border_line_color: null, padding: 2 };
  const names = figure.text({ x: unplaced(), y: unplaced(), text, ...type, ...backing }).data_source;
  let pending;
  const letter = () => {
    cancelAnimationFrame(pending);
    pending = requestAnimationFrame(() => {
      layers.filter((one) => one.nudges_px).forEach((one) => nudgeMarkers(figure, one));
      placeLabels(figure, layers.filter((one) => one.lettering).reverse());
      nameGraticule(figure, graticule, names);
    });
  };
  const { inner_width, inner_height } = figure.properties;
  for (const source of [inner_width, inner_height, figure.x_range, figure.y_range]) {
    source.change.connect(letter);
  }
  return { figure, layers };
}

function blankMap([[west, south], [east, north]]) {
  const wheel = new Bokeh.WheelZoomTool({ modifiers: { ctrl: true }, visible: false }); // alone, it scrolls the page
  const buttons = [new Bokeh.ZoomInTool({ factor: 0.3 }), new Bokeh.ZoomOutTool({ factor: 0.3 }), new Bokeh.ResetTool()];
  const figure = Bokeh.Plotting.figure({
    match_aspect: true,
    x_axis_type: null,
    y_axis_type: null,
    tools: [new Bokeh.PanTool({ visible: false }), wheel, ...buttons],
    active_scroll: wheel,
    min_border: 0,
    background_fill_color: null,
    border_fill_color: null,
  });
  figure.toolbar.logo = null;
  const extent = figure.scatter({ x: [west, east], y: [south, north], alpha: 0 });
  for (const range of [figure.x_range, figure.y_range]) range.setv({ renderers: [extent], range_padding: 0.16 });
  figure.add_layout(
    new Bokeh.ScaleBar({
      range: figure.x_range,
      unit: "m",
      location: "top_right",
      bar_line_color: INK,
      label_text_color: INK,
      label_text_font: FONT,
      label_text_font_size: "12px",
      background_fill_alpha: 0.7,
      border_line_color: null,
      padding: 4,
    }),
  );
  return figure;
}

function drawLabels(figure, { x, y, text }) {
  const zeros = () => x.map(() => 0);
  return figure.text({
    source: { shown: zeros() },
    x, y, text,
    x_offset: zeros(),
    y_offset: zeros(),
    anchor: "center",
    text_font: FONT,
    text_font_size: "12px",
    text_color: INK,
    text_alpha: { field: "shown" },
    background_fill_color: "#ffffffc0",
    background_fill_alpha: { field: "shown" },
    border_line_color: null,
    padding: [0, 2],
    border_radius: 2,
  });
}

function nudgeMarkers({ x_range, inner_width }, { glyphs, renderers, nudges_px }) {
  const metresPerPx = (x_range.end - x_range.start) / inner_width;
  glyphs.forEach(({ rows, properties }, i) => {
    const x = properties.x.map((place, mark) => place + nudges_px[rows[mark]] * metresPerPx);
    renderers[i].data_source.data = { ...renderers[i].data_source.data, x };
  });
}

// Larger features choose first. A label with no room stays hidden until the reader zooms in.
function placeLabels({ x_range, y_range, inner_width, inner_height }, layers) {
  const pxPerM = inner_width / (x_range.end - x_range.start);
  const spots = ({ x, y, size }) =>
    size.map((side, i) => ({
      x: (x[i] - x_range.start) * pxPerM, y: (y_range.end - y[i]) * pxPerM, w: side, h: side,
    }));
  const taken = layers.flatMap((layer) => spots(layer.labels));
  const isFree = (box) =>
    Math.abs(2 * box.x - inner_width) + box.w < inner_width &&
    Math.abs(2 * box.y - inner_height) + box.h < inner_height &&
    taken.every((o) => 2 * Math.abs(o.x - box.x) >= o.w + box.w || 2 * Math.abs(o.y - box.y) >= o.h + box.h);
  for (const { labels, lettering } of layers) {
    const [x_offset, y_offset, shown] = [[], [], []];
    spots(labels).forEach((spot, i) => {
      const [w, h] = [ruler.measureText(labels.text[i]).width + 4, LABEL_HEIGHT_PX];
      const [across, up] = [(spot.w + w) / 2 + 1, (spot.h + h) / 2 + 1];
      const box = LABEL_SIDES.map(([a, b]) => ({ x: spot.x + a * across, y: spot.y + b * up, w, h })).find(isFree);
      if (box) taken.push(box);
      x_offset.push(box ? box.x - spot.x : 0);
      y_offset.push(box ? box.y - spot.y : 0);
      shown.push(box ? 1 : 0);
    });
    lettering.data_source.data = { ...lettering.data_source.data, x_offset, y_offset, shown };
  }
}

// A meridian is named where it leaves the bottom of the map, and a parallel at the left.
function nameGraticule({ x_range, y_range, inner_width }, { xs, ys }, names) {
  const crossing = (along, across, edge) => {
    const i = along.findIndex((value) => value > edge);
    const share = (edge - along[i - 1]) / (along[i] - along[i - 1]);
    return across[i - 1] + share * (across[i] - across[i - 1]);
  };
  const room = (50 * (x_range.end - x_range.start)) / inner_width;
  const within = (value, low, high) => (value > low && value < high ? value : NaN);
  const places = xs.map((_, i) => {
    const x = within(crossing(ys[i], xs[i], y_range.start), x_range.start, x_range.end - room);
    const y = within(crossing(xs[i], ys[i], x_range.start), y_range.start + room / 2, y_range.end - room / 2);
    return Number.isNaN(x) ? [x_range.start, y] : [x, y_range.start];
  });
  names.data = { ...names.data, x: places.map(([x]) => x), y: places.map(([, y]) => y) };
}

function toggleLayer({ target }) {
  const plot = plots.find((one) => target.closest(".map").contains(one.element));
  for (const renderer of plot.drawn[target.value].renderers) renderer.visible = target.checked;
}

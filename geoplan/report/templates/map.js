// The frame of a map, and the placing of its markers, which depends on its size and zoom.

function mapFigure({ frame: { corners, graticule, shown, has_coast, has_scale } }) {
  const figure = blankMap(corners, has_scale);
  const { xs, ys, text } = graticule;
  if (has_coast) figure.patches({ ...plots[0].frame.backdrop, line_width: 0.7, level: "image" });
  figure.multi_line({ xs, ys, color: INK, alpha: 0.08, level: "image" });
  const layers = shown.map((place) => drawLayer(figure, plots[0].layers[place]));
  addLabels(figure, layers);
  const unplaced = () => text.map(() => NaN);
  const type = { text_font: FONT, text_font_size: "11px", text_color: MUTED };
  const backing = { background_fill_color: "#ffffff90", border_line_color: null, padding: 2 };
  const names = figure.text({ x: unplaced(), y: unplaced(), text, ...type, ...backing }).data_source;
  onEveryMove(figure, () => {
    layers.filter((one) => one.nudges_px).forEach((one) => nudgeMarkers(figure, one));
    const { inner_width } = figure;
    const scaleBar = { x: 0.87 * inner_width, y: 18, w: 0.26 * inner_width, h: has_scale ? 36 : 0 };
    placeLabels(figure, layers, [scaleBar, ...nameGraticule(figure, graticule, names)]);
  });
  return { figure, layers };
}

function blankMap([[west, south], [east, north]], hasScale) {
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
    const y = within(crossing(xs[i], ys[i], x_range.start), y_range.start + room / 2, y_range.end - room / 2);
    return Number.isNaN(x) ? [x_range.start, y] : [x, y_range.start];
  });
  names.data = { ...names.data, x: places.map(([x]) => x), y: places.map(([, y]) => y) };
  const pxPerM = inner_width / (x_range.end - x_range.start);
  const boxes = places.map(([x, y]) => ({
    x: (x - x_range.start) * pxPerM + 25, y: inner_height - (y - y_range.start) * pxPerM - 9, w: 50, h: 18,
  }));
  return boxes.filter(({ x, y }) => !Number.isNaN(x + y));
}

function toggleLayer({ target }) {
  const plot = plots.find((one) => target.closest(".map").contains(one.element));
  for (const renderer of plot.drawn[target.value].renderers) renderer.visible = target.checked;
  plot.view.model.x_range.change.emit(); // labels take or give up their room
}

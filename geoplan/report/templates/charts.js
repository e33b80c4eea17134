// The frame of a chart: its ranges, axes and grid.

const FONT = "Helvetica, Arial, sans-serif";
const [INK, MUTED, RULE] = ["#1c2733", "#566270", "#e2e6ea"];

function chartFigure(plot) {
  const { frame: { x, y, totals }, layers } = plot;
  const figure = Bokeh.Plotting.figure({
    x_range: [x.start, x.end],
    y_range: [y.start, y.end],
    tools: [],
    toolbar_location: null,
    output_backend: "svg", // stays sharp in print
    min_border_top: 10,
    min_border_right: 24,
  });
  dressAxis(figure.xaxes[0], figure.xgrids[0], x);
  dressAxis(figure.yaxes[0], figure.ygrids[0], y);
  figure.xgrids[0].visible = Boolean(y.names);
  figure.xaxes[0].major_label_policy = new Bokeh.NoOverlap();
  if (y.names) figure.xaxes[0].ticker.desired_num_ticks = 4;
  if (totals) {
    const beside = new Bokeh.LinearAxis();
    figure.add_layout(beside, "right");
    // Bokeh sets these flush left, so spaces as wide as digits and commas line them up.
    const longest = totals.reduce((a, b) => (b.length > a.length ? b : a), "");
    const blank = longest.replace(/[,.]/g, "\u2008").replace(/[^\u2008]/g, "\u2007");
    dressAxis(beside, {}, { names: totals.map((text) => blank.slice(0, -text.length) + text) });
  }
  const drawn = layers.map((layer) => drawLayer(figure, layer));
  addLabels(figure, drawn);
  onEveryMove(figure, () => placeLabels(figure, drawn));
  Object.assign(plot, { figure, drawn });
}

function dressAxis(axis, grid, { label, names }) {
  const formatter = new Bokeh.BasicTickFormatter();
  formatter.doFormat = (ticks) => ticks.map((tick) => (names ? names[tick] : tickText(tick, ticks)));
  if (names) axis.ticker = new Bokeh.FixedTicker({ ticks: [...names.keys()] });
  Object.assign(grid, { visible: !names, grid_line_color: RULE });
  axis.setv({
    formatter,
    axis_label: label ? new Bokeh.PlainText({ text: label }) : null,
    axis_label_standoff: 8,
    axis_label_text_color: MUTED,
    axis_label_text_font: FONT,
    axis_label_text_font_size: "12px",
    axis_label_text_font_style: "normal",
    axis_line_color: null,
    major_label_text_color: INK,
    major_label_text_font: FONT,
    major_label_text_font_size: "12px",
    major_tick_line_color: null,
    major_tick_out: 2,
    minor_tick_line_color: null,
  });
}

function tickText(tick, ticks) {
  const format = {
    notation: ticks.some((one) => Math.abs(one) >= 1e5) ? "compact" : "standard",
    useGrouping: !ticks.every((one) => one >= 1900 && one <= 2200), // years
    maximumSignificantDigits: 10,
  };
  return (Math.abs(tick) < 1e-12 ? 0 : tick).toLocaleString("en-US", format).replace("-", "−");
}

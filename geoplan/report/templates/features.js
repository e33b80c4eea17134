// Where a plot's features are on the screen: which lie under a pointer, and their outlines.
// Bokeh's own hit test finds only one line of a glyph, and leaves no room for a finger.

const REACH_PX = { mouse: 3, pen: 6, touch: 12 };
const each = (value, i) => (Array.isArray(value) ? value[i] : value);

// Gives a function for each axis, from the plot's data to pixels within its element.
function toPixels({ view: { frame } }) {
  return [frame.x_scale, frame.y_scale].map((scale) => {
    const { start, end } = scale.source_range;
    const [first, slope] = [scale.compute(start), (scale.compute(end) - scale.compute(start)) / (end - start)];
    return (value) => first + slope * (value - start);
  });
}

// Calls `visit` with the row, the rank and the shape of each mark that has details. A shape is a
// list of lines in pixels, which may enclose an area, and the radius of the pen that draws them.
function eachMark(plot, layer, visit, wanted = () => true) {
  const [px, py] = toPixels(plot);
  const { left, right, top, bottom } = plot.view.frame.bbox;
  const line = (xs, ys) => xs.map((x, i) => [px(x), py(ys[i])]);
  const strip = (x0, y0, x1, y1) => ({ lines: [[[x0, y0], [x1, y0], [x1, y1], [x0, y1], [x0, y0]]], isArea: true });
  const shapes = {
    scatter: ({ x, y, size }, i, nudge) => ({ lines: [[[px(x[i]) + nudge, py(y[i])]]], radius: each(size, i) / 2 }),
    multi_line: ({ xs, ys, line_width }, i) => ({ lines: [line(xs[i], ys[i])], radius: each(line_width, i) / 2 }),
    multi_polygons: ({ xs, ys }, i) => ({ lines: xs[i][0].map((ring, r) => line(ring, ys[i][0][r])), isArea: true }),
    hstrip: ({ y0, y1 }, i) => strip(left, py(y0[i]), right, py(y1[i])),
    vstrip: ({ x0, x1 }, i) => strip(px(x0[i]), top, px(x1[i]), bottom),
  };
  for (const { method, rows, properties } of layer.glyphs) {
    // An idle point lies beneath the plan, yet comes before an area. Context comes last.
    const rank = layer.is_context ? 3 : properties.level === "underlay" ? 1 : method === "multi_polygons" ? 2 : 0;
    rows?.forEach((row, i) => wanted(row) && visit(row, rank, shapes[method](properties, i, layer.nudges_px?.[row] ?? 0)));
  }
}

// Every feature at a place, as a list of { layer, rows }, from the top of the plot down.
// A mark that a finger only comes near follows those that it is on.
function featuresAt(plot, x, y, reach) {
  const found = [];
  for (const layer of plot.drawn.filter((one) => one.visible).reverse()) {
    const [rows, ranks] = [new Set(), new Set()];
    eachMark(plot, layer, (row, rank, { lines, radius, isArea }) => {
      const gap = isArea ? (encloses(lines, x, y) ? 0 : Infinity) : distanceTo(lines[0], x, y) - radius;
      if (gap > reach) return;
      rows.add(row);
      ranks.add(gap > REACH_PX.mouse ? Math.max(rank, 1.5) : rank);
    });
    if (rows.size) found.push({ layer, rows: [...rows].sort((a, b) => a - b), rank: Math.min(...ranks) });
  }
  return found.sort((a, b) => a.rank - b.rank);
}

function distanceTo(points, x, y) {
  return points.reduce((least, [bx, by], i) => {
    const [ax, ay] = points[Math.max(i - 1, 0)];
    const [dx, dy] = [bx - ax, by - ay];
    const along = Math.min(1, Math.max(0, ((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1)));
    return Math.min(least, Math.hypot(ax + along * dx - x, ay + along * dy - y));
  }, Infinity);
}

// A ray from the point crosses the rings an odd number of times.
function encloses(rings, x, y) {
  let isInside = false;
  for (const ring of rings) {
    for (let i = 1; i < ring.length; i++) {
      const [[ax, ay], [bx, by]] = [ring[i - 1], ring[i]];
      if (ay > y !== by > y && x < ax + ((y - ay) / (by - ay)) * (bx - ax)) isInside = !isInside;
    }
  }
  return isInside;
}

// The features that the keyboard steps through, in the form that `featuresAt` gives.
function allFeatures(plot) {
  const rowsOf = ({ glyphs }) => [...new Set(glyphs.flatMap(({ rows }) => rows ?? []))].sort((a, b) => a - b);
  const layers = plot.drawn.filter((one) => one.visible).reverse();
  return layers.map((layer) => ({ layer, rows: rowsOf(layer) })).filter(({ rows }) => rows.length);
}

function shapesOf(plot, { layer, rows }) {
  const [shapes, wanted] = [[], new Set(rows)];
  eachMark(plot, layer, (row, rank, shape) => shapes.push(shape), (row) => wanted.has(row));
  return shapes;
}

function boundsOf(plot, features) {
  const box = { left: Infinity, top: Infinity, right: -Infinity, bottom: -Infinity };
  for (const { lines, radius = 0 } of shapesOf(plot, features)) {
    for (const [x, y] of lines.flat()) {
      [box.left, box.right] = [Math.min(box.left, x - radius), Math.max(box.right, x + radius)];
      [box.top, box.bottom] = [Math.min(box.top, y - radius), Math.max(box.bottom, y + radius)];
    }
  }
  return box;
}

// SVG path data: a ring round each marker, and each line or edge itself.
function outlineOf(plot, features) {
  const ring = ([x, y], r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
  const paths = shapesOf(plot, features).flatMap(({ lines, radius }) =>
    lines.map((points) => (points.length > 1 ? `M${points.join(" ")}` : ring(points[0], radius + 3))),
  );
  return paths.join("");
}

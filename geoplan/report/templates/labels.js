// Labels beside their marks, on maps and charts. Where they fit depends on the size and the zoom.

const [LABEL_HEIGHT_PX, NAMESAKE_PX] = [14, 30];
const LABEL_SIDES = [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [1, 1], [-1, -1], [-1, 1]];
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: `12px ${FONT}` });

function addLabels(figure, layers) {
  for (const layer of layers.filter((one) => one.labels)) {
    const { x, y, text } = layer.labels;
    const zeros = () => x.map(() => 0);
    layer.lettering = figure.text({
      source: { shown: zeros() },
      x, y, text,
      x_offset: zeros(),
      y_offset: zeros(),
      anchor: "center",
      visible: layer.visible,
      text_font: FONT,
      text_font_size: "12px",
      text_font_style: layer.is_context ? "italic" : "normal",
      text_color: layer.is_context ? MUTED : INK,
      text_alpha: { field: "shown" },
      background_fill_color: layer.is_context ? "#f7f6f1a0" : "#ffffffc0",
      background_fill_alpha: { field: "shown" },
      border_line_color: null,
      padding: [0, 2],
      border_radius: 2,
    });
    layer.renderers.push(layer.lettering);
  }
}

// Gives a function that asks for the same arranging.
function onEveryMove(figure, arrange) {
  let pending;
  const soon = () => {
    cancelAnimationFrame(pending);
    pending = requestAnimationFrame(() => {
      // A frame has no width for a moment while a browser pictures the whole page.
      if (!(figure.inner_width > 1)) return;
      arrange();
      outlineChosen();
    });
  };
  const { inner_width, inner_height } = figure.properties;
  for (const source of [inner_width, inner_height, figure.x_range, figure.y_range]) source.change.connect(soon);
  return soon;
}

// Upper layers and larger features choose first. A label with no room, or that the edge would cut,
// stays hidden until the reader zooms in. An area's has a size of 0, and may sit on its spot.
function placeLabels({ x_range, y_range, inner_width, inner_height }, all, reserved = []) {
  const layers = all.filter((one) => one.lettering?.visible).reverse();
  const spots = ({ x, y, size }) =>
    size.map((side, i) => ({
      x: ((x[i] - x_range.start) / (x_range.end - x_range.start)) * inner_width,
      y: ((y_range.end - y[i]) / (y_range.end - y_range.start)) * inner_height,
      w: side,
      h: side,
    }));
  const markers = layers.filter((one) => !one.is_context).flatMap((one) => spots(one.labels));
  const landmarks = all.filter((one) => one.landmarks && one.visible).flatMap((one) => spots(one.landmarks));
  const taken = [...reserved, ...landmarks, ...markers.filter((spot) => spot.w)];
  const isFree = (box) =>
    Math.abs(2 * box.x - inner_width) + box.w < inner_width &&
    Math.abs(2 * box.y - inner_height) + box.h < inner_height &&
    taken.every((o) => 2 * Math.abs(o.x - box.x) >= o.w + box.w || 2 * Math.abs(o.y - box.y) >= o.h + box.h);
  const written = new Map();
  for (const { labels, lettering, is_context } of layers) {
    const [x_offset, y_offset, shown] = [[], [], []];
    spots(labels).forEach((spot, i) => {
      const [w, h] = [ruler.measureText(labels.text[i]).width + 4, LABEL_HEIGHT_PX];
      const [across, up] = [(spot.w + w) / 2 + 1, (spot.h + h) / 2 + 1];
      const sides = spot.w ? [...(labels.sides ?? []), ...LABEL_SIDES] : [[0, 0], [0, -2], [0, 2]];
      const boxes = sides.map(([a, b]) => ({ x: spot.x + a * across, y: spot.y + b * up, w, h }));
      // A district needs no name of its own where its market bears it, nor a market beside its plant.
      const other = written.get(labels.text[i]);
      const isNamed = other && (is_context || Math.hypot(other.x - spot.x, other.y - spot.y) < NAMESAKE_PX);
      const box = isNamed ? null : boxes.find(isFree);
      if (box) taken.push(box);
      if (box && !is_context) written.set(labels.text[i], spot);
      x_offset.push(box ? box.x - spot.x : 0);
      y_offset.push(box ? box.y - spot.y : 0);
      shown.push(box ? 1 : 0);
    });
    lettering.data_source.data = { ...lettering.data_source.data, x_offset, y_offset, shown };
  }
}

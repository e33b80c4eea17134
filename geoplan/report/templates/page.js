"use strict";

// The text of an A4 page is this wide, in the pixels of the screen's larger type.
const PRINTED_WIDTH_PX = 790;
const LABEL_FONT = "12px Helvetica, Arial, sans-serif";
const LABEL_HEIGHT_PX = 14;

const plots = JSON.parse(document.getElementById("plots")?.textContent ?? "[]");
const tooltip = document.getElementById("details");
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: LABEL_FONT });

// Axes

function tickText(tick, ticks) {
  const isLarge = ticks.some((one) => Math.abs(one) >= 1e6);
  const format = isLarge ? { notation: "compact" } : { useGrouping: "min2" };
  const clean = Math.abs(tick) < 1e-12 ? 0 : tick;
  return clean.toLocaleString("en-US", { ...format, maximumSignificantDigits: 10 }).replace("-", "−");
}

// Hover details

function showDetails(bokehDocument) {
  const plot = plots.find((one) => one.view?.model.document === bokehDocument);
  const hit = plot && topmostHit(plot);
  tooltip.hidden = !hit;
  if (!hit) return;
  const heading = Object.assign(document.createElement("strong"), { textContent: hit.title });
  const table = document.createElement("table");
  for (const [label, texts] of hit.columns) {
    const row = table.insertRow();
    row.insertCell().textContent = label;
    row.insertCell().textContent = texts[hit.row];
  }
  tooltip.replaceChildren(heading, table);
}

function topmostHit(plot) {
  for (const layer of [...plot.details].reverse()) {
    for (const renderer of renderers(plot, layer.renderers).reverse()) {
      const { inspected, data } = renderer.data_source;
      if (renderer.visible && inspected.indices.length) {
        return { ...layer, row: data.row[Math.max(...inspected.indices)] };
      }
    }
  }
}

function renderers(plot, ids) {
  return ids.map((id) => plot.view.model.document.get_model_by_id(id));
}

function followPointer({ clientX, clientY }) {
  if (!tooltip || tooltip.hidden) return;
  const beside = (at, size, room) => Math.max(0, at + 14 + size < room ? at + 14 : at - 14 - size);
  tooltip.style.left = "0";
  tooltip.style.left = `${beside(clientX, tooltip.offsetWidth, innerWidth - 16)}px`;
  tooltip.style.top = `${beside(clientY, tooltip.offsetHeight, innerHeight)}px`;
}

// The map's lettering, which depends on its size and zoom

let pendingLettering;

function letterMap(plot, layers, lines, names) {
  cancelAnimationFrame(pendingLettering);
  pendingLettering = requestAnimationFrame(() => {
    placeLabels(plot, layers);
    nameGraticule(plot, lines.data, names);
  });
}

// Larger features choose first. A label with no room stays hidden until the reader zooms in.
function placeLabels({ x_range, y_range, inner_width, inner_height }, layers) {
  const pxPerM = inner_width / (x_range.end - x_range.start);
  const spots = ({ x, y, radius }) =>
    Array.from(radius, (r, i) => ({
      x: (x[i] - x_range.start) * pxPerM, y: (y_range.end - y[i]) * pxPerM, w: 2 * r, h: 2 * r,
    }));
  const taken = layers.flatMap((layer) => spots(layer.data_source.data));
  const isFree = (box) =>
    Math.abs(2 * box.x - inner_width) + box.w < inner_width &&
    Math.abs(2 * box.y - inner_height) + box.h < inner_height &&
    taken.every((o) => 2 * Math.abs(o.x - box.x) >= o.w + box.w || 2 * Math.abs(o.y - box.y) >= o.h + box.h);
  for (const { data_source: source } of layers) {
    const [dx, dy, shown] = [[], [], []];
    spots(source.data).forEach((spot, i) => {
      const [w, h] = [ruler.measureText(source.data.text[i]).width + 4, LABEL_HEIGHT_PX];
      const [across, up] = [(spot.w + w) / 2 + 1, (spot.h + h) / 2 + 1];
      const box = [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [1, 1], [-1, -1], [-1, 1]]
        .map(([a, b]) => ({ x: spot.x + a * across, y: spot.y + b * up, w, h }))
        .find(isFree);
      if (box) taken.push(box);
      dx.push(box ? box.x - spot.x : 0);
      dy.push(box ? box.y - spot.y : 0);
      shown.push(box ? 1 : 0);
    });
    source.data = { ...source.data, dx, dy, shown };
  }
}

// A meridian is named where it leaves the bottom of the map, and a parallel at the left.
function nameGraticule({ x_range, y_range }, { xs, ys }, names) {
  const crossing = (along, across, edge) => {
    const i = along.findIndex((value) => value > edge);
    const share = (edge - along[i - 1]) / (along[i] - along[i - 1]);
    return across[i - 1] + share * (across[i] - across[i - 1]);
  };
  const corner = x_range.start + (y_range.end - y_range.start) / 12;
  const places = xs.map((_, i) => {
    const x = crossing(ys[i], xs[i], y_range.start);
    if (x > x_range.start && x < x_range.end) return [x > corner ? x : NaN, y_range.start];
    return [x_range.start, crossing(xs[i], ys[i], x_range.start)];
  });
  names.data = { ...names.data, x: places.map(([x]) => x), y: places.map(([, y]) => y) };
}

function toggleLayer({ target }) {
  const plot = plots.find((one) => one.item.target_id === target.dataset.plot);
  for (const renderer of renderers(plot, target.dataset.renderers.split(" "))) {
    renderer.visible = target.checked;
  }
}

// Print. Bokeh does not lay itself out again for paper, so each plot leaves a copy that scales.

function prepareForPrint() {
  for (const { item, view } of plots.filter((one) => one.view)) {
    const copy = view.export().canvas;
    const { width, height } = view.bbox;
    if (copy instanceof SVGElement) copy.setAttribute("viewBox", `0 0 ${width} ${height}`);
    copy.style.cssText = `width: ${width}px`;
    document.getElementById(item.target_id).nextElementSibling.replaceChildren(copy);
  }
  for (const table of document.querySelectorAll(".listing table")) {
    table.style.width = "min-content";
    const fit = Math.min(1, PRINTED_WIDTH_PX / table.offsetWidth);
    table.style.cssText = `--fit: ${fit}`;
  }
}

async function drawPlots() {
  for (const plot of plots) {
    [plot.view] = (await Bokeh.embed.embed_item(plot.item)).roots;
    await plot.view.ready;
  }
  document.body.dataset.drawn = "true";
}

addEventListener("pointermove", followPointer);
addEventListener("change", toggleLayer);
addEventListener("beforeprint", prepareForPrint);
drawPlots();

// What the pointer is on. All of it is set as text, never as markup.

const MOST_HITS = 3;
const RANKS = [-1, 0, 1, 2];
const tooltip = document.getElementById("details");

function hoverTool(layers) {
  const renderers = layers.flatMap((layer) => layer.pointable.map(({ renderer }) => renderer));
  const callback = { execute: () => showDetails(layers) };
  return new Bokeh.HoverTool({ renderers, callback, tooltips: null, visible: false });
}

// Only the topmost layer speaks. Several of its features may share a place, as plants do a site.
function showDetails(layers) {
  const found = RANKS.flatMap((rank) => layers.map((layer) => [layer, hits(layer, rank)]));
  const [layer, rows] = found.findLast(([, rows]) => rows.length) ?? [];
  tooltip.hidden = !layer;
  if (!layer) return;
  const more = rows.length > MOST_HITS ? ` (${MOST_HITS} of ${rows.length} here)` : "";
  const title = Object.assign(document.createElement("strong"), { textContent: layer.title + more });
  const table = document.createElement("table");
  for (const { heading, texts } of layer.columns) {
    const line = table.insertRow();
    for (const text of [heading, ...rows.slice(0, MOST_HITS).map((row) => texts[row])]) {
      line.insertCell().textContent = text;
    }
  }
  tooltip.replaceChildren(title, table);
}

// An idle point lies beneath the plan, yet can be pointed at through an area. Context comes last.
function rankOf({ level, glyph }) {
  if (level === "image") return -1;
  return level === "underlay" ? 1 : glyph instanceof Bokeh.MultiPolygons ? 0 : 2;
}

function hits({ pointable }, rank) {
  const shown = pointable.filter(({ renderer }) => renderer.visible && rankOf(renderer) === rank);
  const rows = shown.flatMap(({ renderer, rows }) => Array.from(renderer.data_source.inspected.indices, (i) => rows[i]));
  return [...new Set(rows)].sort((a, b) => a - b);
}

function followPointer({ clientX, clientY }) {
  if (!tooltip || tooltip.hidden) return;
  const beside = (at, size, room) => Math.max(0, at + 14 + size < room ? at + 14 : at - 14 - size);
  tooltip.style.left = "0";
  tooltip.style.left = `${beside(clientX, tooltip.offsetWidth, innerWidth - 16)}px`;
  tooltip.style.top = `${beside(clientY, tooltip.offsetHeight, innerHeight)}px`;
}

// The details of the features that a reader has chosen. All of it is set as text, never as markup.

const [MOST_SIDE_BY_SIDE, MOST_BRIEF_COLUMNS, MOST_HOVER_LINES, GAP_PX] = [3, 5, 26, 14];
const MONEY = /cost|invest|revenue|profit|price|npv/i;
const tooltip = document.getElementById("details");

// What the details show: { plot, found, isKept }. Kept details stay until they are dismissed.
let chosen = null;

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// `found` is a list of { layer, rows }. `beside` is a box, in the plot's pixels, to leave in sight.
function showDetails(plot, found, beside, isKept) {
  hideDetails();
  if (!found.length) return;
  chosen = { plot, found, isKept };
  const parts = isKept ? found.map((features) => section(features)) : briefly(found);
  const { currency } = tooltip.dataset;
  const withMoney = parts.find((part) => [...part.querySelectorAll("th")].some((th) => MONEY.test(th.textContent)));
  if (currency && plot.kind === "map") withMoney?.append(element("p", {}, `Money is in ${currency}.`));
  const close = element("button", { type: "button", ariaLabel: "Close the details", onclick: hideDetails }, "×");
  tooltip.replaceChildren(...(isKept ? [close] : []), ...parts);
  Object.assign(tooltip, { hidden: false, className: isKept ? "kept" : "", role: isKept ? "dialog" : "tooltip" });
  placeDetails(plot, beside);
  outlineChosen();
}

function hideDetails() {
  if (!chosen) return;
  const { surface } = chosen.plot;
  if (tooltip.contains(document.activeElement)) surface.focus({ preventScroll: true });
  surface.querySelector("path").removeAttribute("d");
  tooltip.hidden = true;
  chosen = null;
}

function outlineChosen() {
  chosen?.plot.surface.querySelector("path").setAttribute("d", outlineOf(chosen.plot, chosen.found[0]));
}

// Details that follow the mouse cannot be scrolled. They give the topmost layer, then the others
// in brief while there is room, and count the rest.
function briefly(found) {
  const [parts, rest] = [[], []];
  let room = Math.min(MOST_HOVER_LINES, Math.floor(innerHeight / 22) - 4);
  for (const { layer, rows } of found) {
    const isWhole = !parts.length && rows.length <= MOST_SIDE_BY_SIDE;
    const fit = isWhole || rows.length + 2 <= room ? rows.length : parts.length ? 0 : Math.max(room - 2, 1);
    if (fit) parts.push(section({ layer, rows: rows.slice(0, fit) }, !isWhole));
    if (fit) room -= (isWhole ? layer.columns.length : fit + 1) + 1;
    if (fit < rows.length) rest.push(`${layer.title} (${rows.length - fit}${fit ? " more" : ""})`);
  }
  return rest.length ? [...parts, element("p", {}, `Also here: ${rest.join(", ")}. Click to see all.`)] : parts;
}

// A few features stand side by side. More have a row each, which in brief ends at the first number.
function section({ layer, rows, place = "" }, isBrief = false) {
  const firstNumber = layer.columns.findIndex((column) => column.is_number);
  const columns = isBrief ? layer.columns.slice(0, Math.min(firstNumber + 1 || 1, MOST_BRIEF_COLUMNS)) : layer.columns;
  const heading = (column, scope) => element("th", { scope, className: column.is_number ? "number" : "" }, column.heading);
  const cell = (column, row) => element("td", { className: column.is_number ? "number" : "" }, column.texts[row]);
  const isListed = isBrief || rows.length > MOST_SIDE_BY_SIDE;
  const lines = isListed
    ? [columns.map((column) => heading(column, "col")), ...rows.map((row) => columns.map((column) => cell(column, row)))]
    : columns.map((column) => [heading(column, "row"), ...rows.map((row) => cell(column, row))]);
  const table = element("table", { className: isListed ? "listed" : "" });
  for (const cells of lines) table.insertRow().append(...cells);
  return element("section", {}, element("strong", {}, layer.title, place), element("div", {}, table));
}

// On a narrow screen, kept details take the top or the bottom of the window.
function placeDetails({ surface }, box) {
  const origin = surface.getBoundingClientRect();
  const { clientWidth } = document.documentElement;
  const [left, right, top, bottom] = [origin.x + box.left, origin.x + box.right, origin.y + box.top, origin.y + box.bottom];
  tooltip.style.cssText = "";
  if (chosen.isKept && clientWidth < 600) {
    tooltip.classList.add("docked", top + bottom > innerHeight ? "above" : "below");
    return;
  }
  const along = (start, end, size, room) =>
    Math.max(0, end + GAP_PX + size < room ? end + GAP_PX : start - GAP_PX - size > 0 ? start - GAP_PX - size : room - size);
  tooltip.style.left = `${scrollX + along(left, right, tooltip.offsetWidth + 1, clientWidth)}px`;
  tooltip.style.top = `${scrollY + along(top, bottom, tooltip.offsetHeight + 1, innerHeight)}px`;
}

// For a screen reader, which reads a sentence more easily than a table.
function announce({ layer, rows: [row], place }) {
  const facts = layer.columns.map(({ heading, texts }) => (heading ? `${heading}: ${texts[row]}` : texts[row]));
  document.getElementById("spoken").textContent = `${[layer.title + place, ...facts].join(". ")}.`;
}

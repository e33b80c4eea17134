// Draws the plots into their places, and readies the page for print.

// The text of an A4 page is this wide, in the pixels of the screen's larger type.
const PRINTED_WIDTH_PX = 790;

function drawLayer(figure, layer) {
  const renderers = layer.glyphs.map(({ method, properties }) => figure[method]({ ...properties, visible: layer.visible }));
  return { ...layer, renderers };
}

async function drawPlots() {
  const elements = document.querySelectorAll(".live");
  for (const [place, plot] of plots.entries()) {
    Bokeh.set_log_level("warn");
    plot.element = elements[place];
    plot.surface = plot.element.parentElement.querySelector(".surface");
    (plot.kind === "map" ? mapFigure : chartFigure)(plot);
    plot.figure.setv({ sizing_mode: "stretch_both", outline_line_color: null });
    plot.view = await Bokeh.Plotting.show(plot.figure, plot.element);
    addControls(plot);
    if (plot.kind === "map") addChoices(plot);
  }
  await Promise.all(plots.map(({ view }) => view.ready));
  document.body.dataset.drawn = "true";
}

// Bokeh does not lay itself out again for paper, so each plot leaves a copy that scales.
function prepareForPrint() {
  for (const { element, view } of plots.filter((plot) => plot.view)) {
    const copy = view.export().canvas;
    const { width, height } = view.bbox;
    if (copy instanceof SVGElement) copy.setAttribute("viewBox", `0 0 ${width} ${height}`);
    copy.style.cssText = `width: ${width}px`;
    element.nextElementSibling.replaceChildren(copy);
    element.closest(".map")?.style.setProperty("--aspect", height / width);
  }
  for (const table of document.querySelectorAll(".listing table")) {
    table.style.width = "min-content";
    table.style.cssText = `--fit: ${Math.min(1, PRINTED_WIDTH_PX / table.offsetWidth)}`;
  }
}

addEventListener("beforeprint", prepareForPrint);
drawPlots();

// Figures. Every text that reaches plotly passes through `plain`, since plotly reads a little HTML in its labels.

// Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
const COLOURS = {
  blue: "#0072b2", orange: "#d55e00", sky: "#56b4e9", grey: "#8a9199", black: "#222222",
  ok: "#009e73", warning: "#e69f00", excluded: "#d55e00",
};
const SYMBOLS = { orange: "diamond", warning: "triangle-up", excluded: "x" };
const DIVERGING = [[0, "#b35806"], [0.25, "#f1b46a"], [0.5, "#f4f4f2"], [0.75, "#7fb2d6"], [1, "#12579b"]];
const SEQUENTIAL = [[0, "#eef4f9"], [0.5, "#6aa9d2"], [1, "#0b3d73"]];
const WIDTHS = { half: 530, wide: 1084 };
const pendingFigures = new Map();

const plain = (text) => String(text).replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const clipped = (text, most = 28) => plain([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);

// Nothing is drawn until `drawFigures` finds the figure in view; `describe` then gives plotly's traces and layout.
function figure({ title, caption, wide }, height, describe) {
  const width = wide ? WIDTHS.wide : WIDTHS.half;
  const plot = element("div.plot", { role: "img", "aria-label": title });
  Object.assign(plot.style, { width: `${width}px`, height: `${height}px` });
  pendingFigures.set(plot, () => {
    const [traces, layout] = describe();
    const font = { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#30363d" };
    const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom" };
    const common = { width, height, font, legend, margin: { l: 56, r: 16, t: 28, b: 46 }, hovermode: "closest" };
    Plotly.newPlot(plot, traces, { ...common, ...layout }, {
      displaylogo: false,
      modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
      toImageButtonOptions: { format: "svg", filename: "figure" },
    });
  });
  return element(wide ? "figure.wide" : "figure", {}, element("h4", {}, title), plot, element("figcaption", {}, caption));
}

function drawFigures() {
  // The list is shown before the browser has read the library, which comes last in the file.
  if (!window.Plotly) return;
  for (const [plot, draw] of pendingFigures) {
    if (plot.isConnected && !plot.offsetParent) continue;
    pendingFigures.delete(plot);
    if (plot.isConnected) draw();
  }
}

function axisLayout({ title, ticks = [], labels = [] }) {
  const axis = { title: { text: plain(title), standoff: 8 }, type: "linear", automargin: true, exponentformat: "none" };
  Object.assign(axis, { gridcolor: "#eceef0", zerolinecolor: "#b8bec5", showline: true, linecolor: "#b8bec5" });
  if (!ticks.length) return axis;
  return { ...axis, tickvals: ticks, ticktext: labels.map((label) => clipped(label)), showgrid: false, zeroline: false };
}

function layerTraces({ mark, x: xs, y: ys, labels = [], name = "", colour = "blue", written = [] }) {
  const [x, y, color] = [Array.from(xs), Array.from(ys), COLOURS[colour]];
  const common = { x, y, name: plain(name), showlegend: Boolean(name), hoverinfo: "text" };
  if (mark === "line" || mark === "dashes") {
    return [{ ...common, mode: "lines", hoverinfo: "skip", line: { color, width: 1.5, dash: mark === "line" ? "solid" : "dash" } }];
  }
  if (mark === "bars") {
    const text = x.map((value) => significant(value, 3));
    return [{ ...common, type: "bar", orientation: "h", marker: { color }, text, textposition: "outside", cliponaxis: false, hoverinfo: "skip" }];
  }
  const hovertext = x.map((_, i) => `${labels[i] ? `${plain(labels[i])}<br>` : ""}${significant(x[i])}, ${significant(y[i])}`);
  const marker = { color, symbol: SYMBOLS[colour] ?? "circle", size: x.length > 1000 ? 4 : x.length > 150 ? 5 : 7, opacity: 0.8 };
  const traces = [{ ...common, mode: "markers", marker, hovertext }];
  const silent = { showlegend: false, hoverinfo: "skip" };
  if (mark === "rays") {
    const rays = (values) => values.flatMap((value) => [0, value, null]);
    traces.unshift({ ...silent, x: rays(x), y: rays(y), mode: "lines", line: { color, width: 0.7 }, opacity: 0.35 });
  }
  if (written.length) {
    const text = written.map((i) => clipped(labels[i], 18));
    traces.push({ ...silent, x: pick(x, written), y: pick(y, written), mode: "markers+text", marker: { size: 7, opacity: 0 }, text, textposition: "top center", textfont: { size: 10, color }, cliponaxis: false });
  }
  return traces;
}

function chartView(chart) {
  const bars = chart.layers.find((layer) => layer.mark === "bars");
  return figure(chart, bars ? 100 + 26 * bars.x.length : chart.equal ? 440 : 350, () => {
    const layout = { xaxis: axisLayout(chart.x), yaxis: axisLayout(chart.y) };
    if (chart.equal) layout.yaxis.scaleanchor = "x";
    if (bars) Object.assign(layout, { margin: { l: 56, r: 60, t: 10, b: 46 } }).yaxis.autorange = "reversed";
    return [chart.layers.flatMap(layerTraces), layout];
  });
}

// `z` and `hover` are lists of rows, the first at the top. `look` holds plotly's colour settings.
function gridView(about, { x, y, z, hover, look, extra = [], height = 380 }) {
  const side = (axis) => {
    const step = Math.ceil(axis.labels.length / (axis.most ?? 25));
    const ticks = range(axis.labels.length).filter((index) => index % step === 0);
    const layout = axisLayout({ title: axis.title, ticks, labels: pick(axis.labels, ticks) });
    return { ...layout, showline: false, tickfont: { size: 11 }, range: [-0.5, axis.labels.length - 0.5] };
  };
  return figure(about, height, () => {
    const hovertext = hover.map((row) => row.map((lines) => (lines ? lines.map(plain).join("<br>") : "")));
    const gap = Math.max(x.labels.length, y.labels.length) <= 50 ? 1 : 0;
    const colorbar = { thickness: 10, outlinewidth: 0, exponentformat: "none" };
    const trace = { type: "heatmap", z, hovertext, hoverinfo: "text", hoverongaps: false, xgap: gap, ygap: gap, colorbar, ...look };
    const yaxis = side(y);
    yaxis.range.reverse();
    return [[trace, ...extra], { xaxis: side(x), yaxis, showlegend: false }];
  });
}

function heatmapView(map) {
  const size = map.labels.length;
  const decimals = map.scale === "count" ? 0 : 2;
  const z = range(size).map((row) => Array.from(map.values.subarray(row * size, (row + 1) * size)));
  const look = map.scale === "count" ? { colorscale: SEQUENTIAL, zmin: 0, zmax: largest(map.values) } : { colorscale: DIVERGING, zmin: -1, zmax: 1 };
  if (size <= 12) Object.assign(look, { text: z.map((row) => row.map((value) => fixed(value, decimals))), texttemplate: "%{text}", textfont: { size: 11 } });
  const hover = z.map((row, i) => row.map((value, j) => [map.labels[i], map.labels[j], fixed(value, decimals)]));
  const wide = size > 25;
  const axis = { title: "", labels: map.labels, most: wide ? 45 : 25 };
  return gridView({ ...map, wide }, { x: axis, y: axis, z, hover, look, height: wide ? 820 : size > 6 ? 470 : 320 });
}

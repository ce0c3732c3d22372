// The figures of one trial. `plots` is a list of records, one for each of its plots.

const MOST_CELLS = 200000;

// Return the places along one side of the field, with room for rows or columns that hold no plot.
function fieldSide(labels) {
  const levels = [...new Set(labels)].sort(natural);
  const numbers = levels.map(Number);
  if (numbers.some(Number.isNaN)) return levels;
  const [low, high] = [smallest(numbers), largest(numbers)];
  const whole = levels.every((label, i) => label === String(Math.round(numbers[i])));
  if (whole && high - low < 2 * levels.length) return range(high - low + 1).map((step) => String(low + step));
  return levels.sort((a, b) => a - b);
}

// Return the two axes, and each plot with its cell.
function fieldLayout(plots, positions) {
  const placed = plots.filter((plot) => plot.row !== null && plot.column !== null);
  // A trial that was never fitted has no word on its positions.
  const distinct = new Set(placed.map((plot) => JSON.stringify([plot.row, plot.column]))).size === placed.length;
  if (!placed.length || !(positions || distinct)) return designLayout(plots);
  const rows = fieldSide(placed.map((plot) => plot.row));
  const rowOf = new Map(rows.map((label, index) => [label, index]));
  const [columns, cells] = [[], []];
  const parts = positions === "rep" ? grouped(placed, (plot) => plot.rep ?? "") : [["", placed]];
  for (const [rep, own] of parts) {
    if (columns.length) columns.push("");
    const side = fieldSide(own.map((plot) => plot.column));
    const columnOf = new Map(side.map((label, index) => [label, columns.length + index]));
    for (const plot of own) cells.push({ plot, x: columnOf.get(plot.column), y: rowOf.get(plot.row) });
    for (const label of side) columns.push(rep ? `${rep}/${label}` : label);
  }
  const x = { title: positions === "rep" ? "Replicate/column" : "Column", labels: columns };
  return { x, y: { title: "Row", labels: rows }, cells, real: true };
}

function designLayout(plots) {
  const groups = grouped(plots, (plot) => [plot.rep, plot.block].filter((label) => label !== null).join("/"));
  const cells = groups.flatMap(([, own], y) => own.sort((a, b) => a.line - b.line).map((plot, x) => ({ plot, x, y })));
  const title = [["rep", "Replicate"], ["block", "Block"]].filter(([name]) => plots.some((plot) => plot[name] !== null));
  return {
    x: { title: "Plot, in the order of the file", labels: range(largest(cells.map((cell) => cell.x)) + 1).map((x) => String(x + 1)), most: 12 },
    y: { title: title.map(([, word]) => word).join("/"), labels: groups.map(([label]) => label) },
    cells,
    real: false,
  };
}

function grouped(plots, key) {
  const groups = new Map();
  for (const plot of plots) (groups.get(key(plot)) ?? groups.set(key(plot), []).get(key(plot))).push(plot);
  return [...groups].sort(([a], [b]) => natural(a, b));
}

function fieldMap({ x, y, cells }, name, about, decimals) {
  const values = cells.map((cell) => cell.plot[name]).filter((value) => !isEmpty(value));
  if (!values.length || smallest(values) === largest(values) || x.labels.length * y.labels.length > MOST_CELLS) return null;
  const [z, hover] = [0, 1].map(() => y.labels.map(() => x.labels.map(() => null)));
  for (const { plot, x: across, y: down } of cells) {
    z[down][across] = plot[name];
    hover[down][across] = [plot.genotype, fixed(plot[name], decimals), `Line ${plot.line} of the file`];
  }
  // The colours span at least the noise, so that a trend too small to matter stays pale.
  const errors = cells.map(({ plot }) => Math.abs(plot.value - plot.fitted)).filter((error) => !isEmpty(error));
  const noise = name === "trend" ? (2 * errors.reduce((sum, error) => sum + error, 0)) / errors.length : 3;
  const reach = largest([noise, ...values.map(Math.abs)]);
  const look = name === "value" ? { colorscale: "Viridis" } : { colorscale: DIVERGING, zmin: -reach, zmax: reach };
  const marks = (wanted, symbol, color) => {
    const found = cells.filter((cell) => wanted(cell.plot));
    const marker = { symbol, size: 8, color: "white", line: { color, width: 1.5 } };
    return { x: found.map((cell) => cell.x), y: found.map((cell) => cell.y), mode: "markers", marker, hoverinfo: "skip" };
  };
  const extra = [marks((plot) => plot.outlier, "circle", "black"), marks((plot) => plot.left_out && plot.left_out !== "trial", "x-thin", COLOURS.grey)];
  return gridView(about, { x, y, z, hover, look, extra, height: Math.min(420, Math.max(220, 100 + 28 * y.labels.length)) });
}

// Abramowitz and Stegun's formula 26.2.23, whose error of at most 0.00045 cannot be seen in a figure.
function normalQuantile(p) {
  const t = Math.sqrt(-2 * Math.log(Math.min(p, 1 - p)));
  const z = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)));
  return p < 0.5 ? -z : z;
}

function residualCharts(plots) {
  const sorted = plots.filter((plot) => !isEmpty(plot.studentised)).sort((a, b) => a.studentised - b.studentised);
  if (!sorted.length) return [];
  const points = sorted.map((plot, index) => ({ ...plot, expected: normalQuantile((index + 0.5) / sorted.length) }));
  const layers = (name) => [0, 1].map((outlier) => {
    const own = points.filter((point) => point.outlier === outlier);
    const labels = own.map((point) => `${point.genotype}, line ${point.line}`);
    const look = outlier ? { name: "Outlier", colour: "orange" } : {};
    return { mark: "points", x: own.map((point) => point[name]), y: own.map((point) => point.studentised), labels, ...look };
  });
  const ends = [points[0].expected, points.at(-1).expected];
  const y = { title: "Studentised residual" };
  return [
    chartView({
      title: "Residuals against fitted values", x: { title: "Fitted value" }, y, layers: layers("fitted"),
      caption: "An even band is as it should be. A funnel means that the error grows with the mean.",
    }),
    chartView({
      title: "Normal plot of residuals", x: { title: "Expected if normal" }, y,
      layers: [{ mark: "dashes", x: ends, y: ends, colour: "grey" }, ...layers("expected")],
      caption: "Normally distributed errors lie close to the line.",
    }),
  ];
}

function variogramMap(lags) {
  if (!lags.length) return null;
  const side = (name, title) => ({ title, labels: [...new Set(lags.map((lag) => lag[name]))].sort((a, b) => a - b).map(String) });
  const [x, y] = [side("column_lag", "Columns apart"), side("row_lag", "Rows apart")];
  const [z, hover] = [0, 1].map(() => y.labels.map(() => x.labels.map(() => null)));
  for (const lag of lags) {
    const [down, across] = [y.labels.indexOf(String(lag.row_lag)), x.labels.indexOf(String(lag.column_lag))];
    z[down][across] = lag.semivariance;
    hover[down][across] = [significant(lag.semivariance), `${lag.pairs} pairs of plots`];
  }
  const caption = "How unlike the residuals of two plots are, by their distance. Pale near the top left means that neighbours are alike.";
  return gridView({ title: "Variogram", caption }, { x, y, z, hover, look: { colorscale: SEQUENTIAL, zmin: 0, zmax: largest(lags.map((lag) => lag.semivariance)) }, height: 350 });
}

function valuesChart(plots) {
  const [x, y, labels] = ["line", "value", "genotype"].map((name) => plots.map((plot) => plot[name]));
  const caption = "The data give no rows, columns or blocks, so there is no field map.";
  return chartView({ title: "Plot values", caption, x: { title: "Line of the file" }, y: { title: "Value" }, layers: [{ mark: "points", x, y, labels }] });
}

function trialFigures(plots, lags, positions, decimals) {
  if (plots.every((plot) => isEmpty(plot.value))) return null;
  const layout = fieldLayout(plots, positions);
  const where = layout.real ? "" : " The data give no usable rows and columns, so this is not the layout of the field.";
  if (!layout.real && layout.y.labels.length === 1) return element("div.figures", {}, valuesChart(plots), residualCharts(plots));
  const flat = plots.some((plot) => !isEmpty(plot.trend)) && !plots.some((plot) => plot.trend);
  return element("div.figures", {},
    fieldMap(layout, "value", {
      title: layout.real ? "Field map" : "Plot values",
      caption: `The value of each plot. ○ is an outlier, × a plot left out.${where}`,
    }, decimals),
    fieldMap(layout, "trend", {
      title: "Fitted trend", caption: "What the model puts down to the field and not to the variety: blocks, rows, columns and any spatial pattern.",
    }, decimals + 1),
    layout.real && fieldMap(layout, "studentised", {
      title: "Map of residuals", caption: "What is left, in standard deviations. Patches of one colour suggest a trend that the model has missed.",
    }, 1),
    variogramMap(lags),
    residualCharts(plots),
    flat && element("p.aside", {}, "The model fits no trend in this field, so there is no map of it."));
}

// The variety list, and the difference between two of its varieties.

function listView(analysis) {
  const { list } = analysis;
  if (!list.columns.length) return [];
  const names = list.columns.find((column) => column.style === "name").values;
  const result = element("div.comparison", { role: "status" });
  let chosen = [];

  function toggle(row) {
    chosen = chosen.includes(row) ? chosen.filter((other) => other !== row) : [...chosen.slice(0, 1), row];
    show();
  }

  function show() {
    for (const box of view.querySelectorAll(".tick input")) box.checked = chosen.includes(Number(box.value));
    const reset = element("button.close", { onclick: () => ((chosen = []), show()) }, "Clear");
    if (chosen.length === 2) result.replaceChildren(reset, ...differenceView(analysis, names, ...chosen));
    else if (chosen.length) result.replaceChildren(reset, element("p", {}, "Tick another variety to compare with ", element("b", {}, names[chosen[0]]), "."));
    else result.replaceChildren();
  }

  const box = (row) => element("input", {
    type: "checkbox", value: row, checked: chosen.includes(row), "aria-label": `Compare ${names[row]}`, onchange: () => toggle(row),
  });
  const key = Object.entries({ C: "C: control. ", "†": "†: thin data. " }).filter(([sign]) => list.marks.some((marks) => marks.includes(sign)));
  const hint = element("span.hint", {}, key.map(([, words]) => words), "Tick two varieties to compare them, or choose one for its own page.");
  const view = tableView(list, { choice: { box }, tools: [hint], opensVarieties: true });
  view.classList.add("list");
  return [element("div", {}, view, result)];
}

function difference(place, first, second) {
  const [i, j] = [Math.max(first, second), Math.min(first, second)];
  const value = place.estimate[first] - place.estimate[second];
  const sed = place.sed ? place.sed[(i * (i - 1)) / 2 + j] : place.widest;
  const margin = place.quantile === null || isEmpty(sed) ? NaN : place.quantile * sed;
  let verdict = Math.abs(value) > margin ? `Significantly ${value > 0 ? "higher" : "lower"}` : "No significant difference";
  if (!place.sed && Math.abs(value) <= margin) verdict = "Not significant by the widest interval";
  if (isEmpty(margin)) verdict = place.widest === 0 ? "The model finds no variation between varieties" : "No estimate of error";
  if (isEmpty(value)) verdict = "Not estimable";
  return { value, sed: isEmpty(margin) ? NaN : sed, margin, verdict };
}

function differenceView({ places, sets, decimals, confidence, scale }, names, first, second) {
  if (sets && sets[first] !== sets[second]) {
    return [element("p", {}, "No trial joins ", element("b", {}, names[first]), " with ", element("b", {}, names[second]), ", so they cannot be compared.")];
  }
  const signed = (value) => (value > 0 ? "+" : "") + fixed(value, decimals);
  const rows = places.map((place) => {
    const { value, sed, margin, verdict } = difference(place, first, second);
    const interval = isEmpty(value + margin) ? "" : `${signed(value - margin)} to ${signed(value + margin)}`;
    const numbers = [element("td.number.strong", {}, signed(value)), element("td.number", {}, interval), element("td.number", {}, fixed(sed, decimals))];
    return element("tr", {}, element("th", { scope: "row" }, place.name), numbers, element("td", {}, verdict));
  });
  const headings = ["Difference", `${confidence} interval`, "SE"].map((heading) => element("th.number", { scope: "col" }, heading));
  const rough = places.some((place) => !place.sed && place.quantile !== null) && element("p.aside", {},
    `This page holds the standard errors of at most ${counted(REPORT.limits.pairs)} pairs, and not that of this one `,
    "everywhere. Where it is lacking, the largest of any pair stands in, so the true interval is no wider.");
  return [
    element("p", {}, element("b", {}, names[first]), " minus ", element("b", {}, names[second]), scale && `, on the ${scale} scale`),
    element("table", {}, element("thead", {}, element("tr", {}, element("td"), headings, element("td"))), element("tbody", {}, rows)),
    rough,
  ].filter(Boolean);
}

// Turning the report's blocks into elements.

const TEXTS = { heading: "h3", paragraph: "p", alert: "p.alert", aside: "p.aside" };

function tableBlock(table, options = {}) {
  const content = () => [table.lead && element("p.lead", {}, table.lead), tableView(table, options)].filter(Boolean);
  if (!table.folded) return element("div.block", {}, table.title && element("h4", {}, table.title), content());
  const details = element("details.block", {}, element("summary", {}, table.title));
  details.addEventListener("toggle", () => details.append(...content()), { once: true });
  return details;
}

// Figures that follow one another share a row.
function blockViews(blocks) {
  const views = [];
  for (const block of blocks) {
    if (block.block === "table") views.push(tableBlock(block));
    else if (block.block in TEXTS) views.push(element(TEXTS[block.block], {}, block.text));
    else {
      if (!views.at(-1)?.classList.contains("figures")) views.push(element("div.figures"));
      views.at(-1).append(block.block === "chart" ? chartView(block) : heatmapView(block));
    }
  }
  return views;
}

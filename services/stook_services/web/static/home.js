// The list of a client's analyses.

import { get } from "./api.js";
import { element, onClick, table } from "./dom.js";
import { draft, newDraft } from "./draft.js";
import { counted, listing, moment, stateWord, titleOf } from "./words.js";

const TYPING_MS = 250;
const COLUMNS = [
  {
    heading: "Name",
    cell: (analysis) => element("a", { href: `#/analysis/${analysis.id}` }, titleOf(analysis)),
  },
  { heading: "Files", cell: (analysis) => listing(analysis.plots, 2) },
  { heading: "Started", cell: (analysis) => moment(analysis.created) },
  { heading: "State", cell: (analysis) => stateWord(analysis.state) },
];

function foundWords(count, search, hasMore) {
  if (count === 0)
    return search ? "No analysis has that in its name." : "You have no analyses yet.";
  return `${hasMore ? "The newest " : ""}${counted(count, "analysis", "analyses")}`;
}

export async function showHome({ part }) {
  let analyses = [];
  let nextPage = "";
  let typing = null;

  async function load(pageToken = "") {
    const search = part("search").value.trim();
    const page = await get(["analyses"], { search, page_token: pageToken });
    if (search !== part("search").value.trim()) return;
    analyses = pageToken ? [...analyses, ...page.analyses] : page.analyses;
    nextPage = page.next_page_token;
    part("analyses").replaceChildren(analyses.length ? table("", COLUMNS, analyses) : "");
    part("found").textContent = foundWords(analyses.length, search, nextPage !== "");
    part("more").hidden = !nextPage;
  }

  part("resume").hidden = !draft.files.length;
  part("search").oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(load, TYPING_MS);
  };
  onClick(part("more"), () => load(nextPage));
  onClick(part("new"), () => {
    newDraft();
    location.hash = "#/files";
  });
  await load();
}

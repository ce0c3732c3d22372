// Which varieties and verdicts moved since the analysis that this one revises.

import { get } from "./api.js";
import { element, paragraph, table } from "./dom.js";
import { counted, moment, titleOf, whole } from "./words.js";

const varieties = (count) => counted(count, "variety", "varieties");
const levels = (row) => Object.values(row.labels).join(", ");

function verdictWord(verdict) {
  if (verdict === null) return "no verdict";
  return verdict.met ? "meets the rules" : `fails: ${verdict.reason}`;
}

const rankWord = (standing) => (standing === null ? "not listed" : String(standing.rank ?? "none"));
const meanWord = (standing) => standing?.mean?.toPrecision(5) ?? "";

const TURN_COLUMNS = [
  { heading: "Variety", cell: (turn) => [turn.genotype, ...Object.values(turn.labels)].join(", ") },
  { heading: "Before", cell: (turn) => verdictWord(turn.before) },
  { heading: "Now", cell: (turn) => verdictWord(turn.after) },
];
const MOVE_COLUMNS = [
  { heading: "Trait", cell: levels },
  { heading: "Variety", cell: (move) => move.genotype },
  { heading: "Rank before", cell: (move) => rankWord(move.before), isNumber: true },
  { heading: "Rank now", cell: (move) => rankWord(move.after), isNumber: true },
  { heading: "Mean before", cell: (move) => meanWord(move.before), isNumber: true },
  { heading: "Mean now", cell: (move) => meanWord(move.after), isNumber: true },
];

function cutTable(columns, rows, count) {
  const caption = rows.length < count ? `The first ${whole(rows.length)}` : "";
  return rows.length ? table(caption, columns, rows) : "";
}

function verdictBlocks({ has_verdicts, turns, turn_count }) {
  if (!has_verdicts) return [];
  const words = turn_count
    ? `The verdict changed for ${varieties(turn_count)}`
    : "No verdict changed";
  return [element("h3", {}, words), cutTable(TURN_COLUMNS, turns, turn_count)];
}

function moveBlocks({ moves, move_count, rank_change_count }) {
  if (!move_count) return [element("h3", {}, "No mean or rank changed")];
  const words = rank_change_count
    ? `${counted(rank_change_count, "rank")} changed`
    : "No rank changed";
  const blocks = [
    element("h3", {}, words),
    cutTable(MOVE_COLUMNS, moves.slice(0, rank_change_count), rank_change_count),
  ];
  const others = move_count - rank_change_count;
  if (others) {
    const summary = element("summary", {}, `${counted(others, "mean")} changed, at the same rank`);
    const rest = cutTable(MOVE_COLUMNS, moves.slice(rank_change_count), others);
    blocks.push(element("details", {}, summary, rest));
  }
  return blocks;
}

export async function showChanges({ part }, analysis) {
  if (!analysis.previous_id) return;
  let blocks;
  try {
    const earlier = await get(["analyses", analysis.previous_id]);
    if (earlier.state !== "succeeded") return;
    const changes = await get(["analyses", analysis.id, "changes", earlier.id]);
    const link = element("a", { href: `#/analysis/${earlier.id}` }, titleOf(earlier));
    const since = element(
      "p",
      { class: "hint" },
      "Since ",
      link,
      `, of ${moment(earlier.created)}`,
    );
    blocks = [since, ...verdictBlocks(changes), ...moveBlocks(changes)];
  } catch (error) {
    if (error.reason !== "NO_SUCH_ANALYSIS") throw error;
    blocks = [
      paragraph("The earlier analysis has been deleted, so there is nothing to compare with."),
    ];
  }
  part("moves").replaceChildren(...blocks);
  part("changes").hidden = false;
}

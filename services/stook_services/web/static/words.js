// Figures, times and lists as the page writes them.

const STATES = {
  queued: "Waiting",
  running: "Running",
  succeeded: "Done",
  failed: "Failed",
  cancelled: "Cancelled",
};

export const stateWord = (state) => STATES[state];

export const whole = (count) => count.toLocaleString("en");

export function counted(count, noun, plural = `${noun}s`) {
  return `${whole(count)} ${count === 1 ? noun : plural}`;
}

// Without thousands separators, which half of the world would read as decimal marks.
export function figure(value, digits = 6) {
  if (value === null) return "";
  return value.toLocaleString("en", { maximumSignificantDigits: digits, useGrouping: false });
}

export function moment(time) {
  return new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
}

export function listing(names, most = 4) {
  if (names.length <= most) return names.join(", ");
  return `${names.slice(0, most).join(", ")} and ${whole(names.length - most)} more`;
}

export const titleOf = (analysis) => analysis.name || listing(analysis.plots);

export const baseName = (path) => path.split(/[/\\]/).at(-1);

function shellWord(name) {
  const path = name.startsWith("-") ? `./${name}` : name;
  return /^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`;
}

export function runCommand(plots) {
  return `stook run ${plots.map((file) => shellWord(file.name)).join(" ")} --plan plan.toml`;
}

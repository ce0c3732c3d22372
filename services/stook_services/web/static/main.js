// Which screen is shown, who is signed in, and where errors end up.

import { showAnalysis } from "./analysis.js";
import { Refusal, address, call, get } from "./api.js";
import { showCheck } from "./check.js";
import { showChoices } from "./choices.js";
import { onClick, onSubmit } from "./dom.js";
import { draft, loadDraft } from "./draft.js";
import { showFiles } from "./files.js";
import { showHome } from "./home.js";
import { forgetAll, rememberFor } from "./memory.js";

const SCREENS = new Map([
  ["home", showHome],
  ["files", showFiles],
  ["check", showCheck],
  ["choices", showChoices],
  ["analysis", showAnalysis],
]);
const problem = document.getElementById("problem");
let session = null;
let shown = new AbortController();

// Show a screen's template. Its `signal` is aborted when another takes its place.
function open(name) {
  shown.abort();
  shown = new AbortController();
  const root = document.createElement("div");
  root.append(document.getElementById(`screen-${name}`).content.cloneNode(true));
  document.querySelector("main").replaceChildren(root);
  const heading = root.querySelector("h1");
  const { signal } = shown;
  const setTitle = (text) => {
    heading.textContent = text;
    if (!signal.aborted) document.title = `${text} · Stook`;
  };
  setTitle(heading.textContent);
  heading.tabIndex = -1;
  heading.focus();
  scrollTo(0, 0);
  return { root, signal, session, setTitle, part: (id) => root.querySelector(`#${id}`) };
}

async function route() {
  problem.textContent = "";
  if (session === null) begin(await get(["session"]));
  const [, asked, id] = location.hash.split("/");
  let name = SCREENS.has(asked) ? asked : "home";
  if (["check", "choices"].includes(name) && !draft.files.length) name = "files";
  await SCREENS.get(name)(open(name), id);
}

function begin(started) {
  session = started;
  rememberFor(session.client);
  loadDraft();
  document.body.classList.toggle("read-only", session.read_only);
  document.getElementById("client").textContent = session.client;
  document.getElementById("account").hidden = !session.has_token;
}

function showSignIn() {
  session = null;
  document.getElementById("account").hidden = true;
  const screen = open("sign_in");
  onSubmit(screen.part("sign-in"), async () => {
    // A header can hold only these characters, and so does every token.
    const token = screen
      .part("token")
      .value.trim()
      .replace(/[^!-~]/g, "?");
    await call("POST", address(["session"]), undefined, { Authorization: `Bearer ${token}` });
    await route();
  });
}

function report(error) {
  if (error.name === "AbortError") return;
  if (error.status === 401 && !document.getElementById("sign-in")) {
    const isNews = session !== null || error.reason === "TOKEN_EXPIRED";
    showSignIn();
    if (!isNews) return;
  }
  const isForeseen = error instanceof Refusal;
  problem.textContent = isForeseen
    ? error.message
    : `The page has a fault. Please report it: ${error}`;
  if (!isForeseen) console.error(error);
}

onClick(document.getElementById("sign-out"), async () => {
  await call("DELETE", address(["session"]));
  forgetAll();
  history.replaceState(null, "", "#/");
  showSignIn();
});
addEventListener("unhandledrejection", (event) => {
  event.preventDefault();
  report(event.reason);
});
addEventListener("error", (event) => report(event.error));
addEventListener("click", () => (problem.textContent = ""), { capture: true });
// A file that is dropped beside its place must not replace the page.
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => event.preventDefault());
addEventListener("hashchange", route);
route();

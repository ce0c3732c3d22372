// Files on their way to the server, one at a time, each with a line that says how far it is.

import { Refusal, upload } from "./api.js";
import { button, element } from "./dom.js";
import { figure } from "./words.js";

const STALL_MS = 15_000;

const mebibytes = (bytes) => `${figure(bytes / 2 ** 20, 4)} MiB`;

// `onStored` gets each file that has arrived, as the API names it.
export function uploader(screen, onStored) {
  const list = screen.part("uploads");
  let last = Promise.resolve();

  function send(file) {
    const stop = new AbortController();
    const signal = AbortSignal.any([screen.signal, stop.signal]);
    const bar = element("progress", { max: file.size || 1, value: 0, "aria-label": file.name });
    const status = element("span", { role: "status" }, "Waiting");
    const removing = button("Remove", file.name, () => {
      stop.abort();
      line.remove();
    });
    const line = element("li", {}, element("span", {}, file.name), bar, status, removing);
    let stall = null;

    function showProgress(sent) {
      bar.value = sent;
      const percent = Math.floor((100 * sent) / (file.size || 1));
      status.textContent = sent < file.size ? `${percent}%` : "Being stored";
      clearTimeout(stall);
      stall = setTimeout(() => status.append(", and nothing has moved for a while"), STALL_MS);
    }

    async function transfer() {
      const limit = screen.session.max_upload_bytes;
      if (file.size > limit) {
        throw new Refusal(`It has ${mebibytes(file.size)}, and the limit is ${mebibytes(limit)}.`);
      }
      showProgress(0);
      const stored = await upload(file, signal, showProgress).finally(() => clearTimeout(stall));
      await onStored({ name: file.name, file_id: stored.file_id });
      line.remove();
    }

    list.append(line);
    last = last.then(transfer).catch((error) => {
      bar.remove();
      status.textContent = error.message;
      status.className = "failed";
      if (error.status === 401) reportError(error);
    });
  }

  // Going on without a file that the user meant to add would give a list that lacks its trials.
  function requireSettled() {
    if (list.querySelector("progress")) throw new Refusal("Wait until every file has arrived.");
    if (list.children.length) throw new Refusal("A file did not arrive. Remove it to go on.");
  }

  const warnOfLeaving = (event) => list.querySelector("progress") && event.preventDefault();
  addEventListener("beforeunload", warnOfLeaving, { signal: screen.signal });
  return { send, requireSettled };
}

// What this browser keeps for a client between visits: work that has not been run yet.

const PREFIX = "stook-1:";
let client = "";

export function rememberFor(name) {
  client = name;
}

export function recall(key, otherwise) {
  return JSON.parse(localStorage.getItem(`${PREFIX}${client}:${key}`)) ?? otherwise;
}

export function remember(key, value) {
  localStorage.setItem(`${PREFIX}${client}:${key}`, JSON.stringify(value));
}

export function forget(key) {
  localStorage.removeItem(`${PREFIX}${client}:${key}`);
}

export function forgetAll() {
  for (const key of Object.keys(localStorage)) {
    if (key.startsWith(`${PREFIX}${client}:`)) localStorage.removeItem(key);
  }
}

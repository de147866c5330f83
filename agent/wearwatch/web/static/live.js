// Keeps the page current, and searches as you type. The page also works without it.
"use strict";

const REFRESH_MS = 3000;
const TYPING_MS = 200;
const PATIENCE_MS = 20000;

const entryForm = document.querySelector("main form");
let timer;
let latest = 0;
let unsaved = Boolean(entryForm?.querySelector("[role=alert]"));

function refreshIn(delay, typed = false) {
  clearTimeout(timer);
  timer = setTimeout(refresh, delay, typed);
}

// Swapping the content would drop a selection, or what is being typed.
function isInUse() {
  const selection = getSelection();
  return entryForm || (!selection.isCollapsed && document.querySelector("main").contains(selection.anchorNode));
}

function swap(selector, page) {
  const [old, fresh] = [document.querySelector(selector), page.querySelector(selector)];
  if (old.isEqualNode(fresh)) return;
  const focused = old.contains(document.activeElement) && document.activeElement.href;
  const scrolled = old.querySelector(".scroll")?.scrollLeft;
  old.replaceWith(fresh);
  fresh.querySelector(".scroll")?.scrollTo(scrolled ?? 0, 0);
  [...fresh.querySelectorAll("a")].find((link) => link.href === focused)?.focus({ preventScroll: true });
}

async function refresh(typed) {
  const turn = ++latest;
  if (typed || !document.hidden) {
    const options = { headers: { Accept: "text/html" }, signal: AbortSignal.timeout(PATIENCE_MS) };
    const page = await fetch(location.href, options)
      .then((response) => response.text())
      .then((html) => new DOMParser().parseFromString(html, "text/html"))
      .catch(() => null);
    if (turn !== latest) return;
    const answered = Boolean(page?.querySelector("#status"));
    document.getElementById("offline").hidden = answered;
    if (answered) swap("#status", page);
    if (answered && (typed || !isInUse())) swap("main", page);
    // The session has ended, and the page now asks for the token.
    if (!entryForm && document.querySelector("main form")) return;
  }
  refreshIn(REFRESH_MS);
}

document.querySelector("input[type=search]")?.addEventListener("input", ({ target }) => {
  history.replaceState(null, "", `?${new URLSearchParams(new FormData(target.form))}`);
  latest++;
  refreshIn(TYPING_MS, true);
});
document.addEventListener("visibilitychange", () => refreshIn(0));
entryForm?.addEventListener("input", ({ target }) => (unsaved ||= target.type !== "radio"));
entryForm?.addEventListener("submit", () => (unsaved = false));
addEventListener("beforeunload", (event) => unsaved && event.preventDefault());
refreshIn(REFRESH_MS);

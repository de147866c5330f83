// Keeps the page current, and searches as you type. The page also works without it.
"use strict";

const REFRESH_MS = 3000;
const TYPING_MS = 200;
const PATIENCE_MS = 20000;

let timer;
let latest = 0;

function refreshIn(delay, typed = false) {
  clearTimeout(timer);
  timer = setTimeout(refresh, delay, typed);
}

// Swapping the content would drop a selection.
function isInUse() {
  return !getSelection().isCollapsed && document.querySelector("main").contains(getSelection().anchorNode);
}

function show(fresh) {
  const main = document.querySelector("main");
  if (main.isEqualNode(fresh)) return;
  const focused = main.contains(document.activeElement) && document.activeElement.href;
  const scrolled = main.querySelector(".scroll")?.scrollLeft;
  main.replaceWith(fresh);
  fresh.querySelector(".scroll")?.scrollTo(scrolled ?? 0, 0);
  [...fresh.querySelectorAll("a")].find((link) => link.href === focused)?.focus({ preventScroll: true });
}

async function refresh(typed) {
  const turn = ++latest;
  if (typed || !(document.hidden || isInUse())) {
    const fresh = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) })
      .then((response) => response.text())
      .then((html) => new DOMParser().parseFromString(html, "text/html").querySelector("main"))
      .catch(() => null);
    if (turn !== latest) return;
    document.getElementById("offline").hidden = fresh !== null;
    if (fresh) show(fresh);
  }
  refreshIn(REFRESH_MS);
}

document.querySelector("input[type=search]")?.addEventListener("input", ({ target }) => {
  history.replaceState(null, "", `?${new URLSearchParams(new FormData(target.form))}`);
  latest++;
  refreshIn(TYPING_MS, true);
});
refreshIn(REFRESH_MS);

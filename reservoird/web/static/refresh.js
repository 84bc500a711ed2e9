// Keeps the status page current without losing the reader's place.
const EVERY_MS = 2000;

async function refresh() {
  const main = document.querySelector("main");
  // Somebody who is selecting text, or tabbing through links, should not have them swapped away.
  const inUse = () => !getSelection().isCollapsed || main.querySelector(":focus-visible");
  if (!document.hidden) {
    let failed = false;
    try {
      const response = await fetch(location.origin + location.pathname, { signal: AbortSignal.timeout(10000) });
      const fresh = new DOMParser().parseFromString(await response.text(), "text/html").querySelector("main");
      failed = !fresh;
      if (fresh && !inUse()) main.replaceWith(fresh);
    } catch {
      failed = true;
    }
    document.getElementById("stale").hidden = !failed;
  }
  setTimeout(refresh, EVERY_MS);
}

setTimeout(refresh, EVERY_MS);

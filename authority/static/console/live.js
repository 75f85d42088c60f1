// Keeps each element that has `data-live` and an id up to date. The websocket only says that something
// changed; the page is then fetched again, so that one view decides what its user may see.

const POLL_MS = 5000; // A worker that dies announces nothing.
const LEAST_PAUSE_MS = 250;

const regions = () => document.querySelectorAll("[data-live][id]");
const lost = document.getElementById("live-lost");
const shown = new Map([...regions()].map((region) => [region.id, region.innerHTML]));
let busy = false;
let again = false;
let timer;

function swap(region, fresh) {
  const selection = getSelection();
  const selecting = !selection.isCollapsed && region.contains(selection.anchorNode);
  if (shown.get(region.id) === fresh.innerHTML || selecting) return;
  shown.set(region.id, fresh.innerHTML);
  const all = (selector) => [...region.querySelectorAll(selector)];
  const focusable = "a, button, summary, [tabindex]";
  const focused = region.contains(document.activeElement) ? document.activeElement : null;
  const twins = (like) => all(focusable).filter((one) => one.cloneNode().isEqualNode(like.cloneNode()));
  const place = focused && twins(focused).indexOf(focused);
  const scrolled = all(".table-wrap").map((table) => table.scrollLeft);
  const open = all("details").map((details) => details.open);
  region.replaceChildren(...fresh.childNodes);
  all("details").forEach((details, index) => (details.open = open[index] ?? details.open));
  all(".table-wrap").forEach((table, index) => (table.scrollLeft = scrolled[index] ?? 0));
  if (focused) twins(focused)[place]?.focus({ preventScroll: true });
}

async function load() {
  const source = document.querySelector("[data-live-source]")?.dataset.liveSource ?? location.href;
  const response = await fetch(source, { headers: { "X-Live": "1" }, signal: AbortSignal.timeout(30000) });
  // The session has ended. A page that names another source can't be come back to.
  if (response.redirected) return location.assign(source === location.href ? response.url : "/");
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const region of regions()) {
    const fresh = page.getElementById(region.id);
    if (!fresh) continue;
    swap(region, fresh);
    region.toggleAttribute("data-live", fresh.hasAttribute("data-live"));
  }
}

async function refresh() {
  again = busy;
  if (busy || document.hidden || !regions().length) return;
  busy = true;
  clearTimeout(timer);
  const start = performance.now();
  lost.hidden = await load().then(() => true, () => false);
  // However busy the fleet, an open page takes at most a fifth of a server thread.
  const pause = Math.min(POLL_MS, Math.max(LEAST_PAUSE_MS, 4 * (performance.now() - start)));
  await new Promise((resolve) => setTimeout(resolve, pause));
  busy = false;
  schedule(again ? 0 : undefined);
}

function schedule(ms) {
  const wanted = [...document.querySelectorAll("[data-live] [data-poll]")].map((one) => one.dataset.poll * 1000);
  timer = setTimeout(refresh, ms ?? Math.min(POLL_MS, ...wanted));
}

function listen(pause) {
  const socket = new WebSocket(`${location.origin.replace("http", "ws")}/live`);
  socket.onmessage = () => {
    pause = 1000;
    refresh();
  };
  socket.onclose = () => setTimeout(listen, pause, Math.min(2 * pause, 30000));
}

if (regions().length) {
  listen(1000);
  schedule();
  document.addEventListener("visibilitychange", refresh);
}

// Asks the fusion center for its view again and again, and hands it to the parts of the page.

import { onChannelPicked, showCharts } from "./charts.js";
import { byId, fill, setText } from "./dom.js";
import { showEvents } from "./events.js";
import { showGlance, showLost } from "./glance.js";
import { onNodeControls, showNodes } from "./nodes.js";

const INTERVAL_MS = 250;
const SLOW_INTERVAL_MS = 1000; // for a large network, a hidden tab or a lost server
const LARGE_NETWORK = 100;
const TIMEOUT_MS = 4000;

// The channel and span stand in the address, so that a link or a reload keeps them.
const choices = () => new URLSearchParams(location.hash.slice(1));

let view = null;
let answeredAt = null;
let wake = () => {};

function choose(name, value) {
  if (value === null) return;
  const chosen = choices();
  chosen.set(name, value);
  location.replace(`#${chosen}`);
}

const chosenRow = () => Math.max(0, view.channels.findIndex((each) => each.channel === view.channel));

function showControls() {
  const span = choices().get("span") ?? "30";
  for (const button of byId("spans").children) button.setAttribute("aria-pressed", button.value === span);
  const select = byId("channel");
  select.hidden = view.channels.length < 2;
  const labels = view.channels.map((each) => each.channel);
  fill(select, ["", ...labels.filter(Boolean)], () => new Option(), (option, label) => {
    if (option.getAttribute("value") !== label) option.value = label;
    setText(option, label || "Follow activity");
  });
  const wanted = choices().get("channel") === view.channel ? (view.channel ?? "") : "";
  // Setting it again would disturb a list that is open.
  if (select.dataset.shown !== wanted) select.value = select.dataset.shown = wanted;
  setText(byId("sums-title"), `Sum against threshold${view.channel ? `, ${view.channel}` : ""}`);
}

function showDetails() {
  if (!view) return;
  showControls();
  showCharts(view, chosenRow());
  showEvents(view);
  showNodes(view, view.channels[chosenRow()]);
}

// Returns how long to wait before asking again.
async function refresh() {
  let response = null;
  try {
    const url = new URL(`view?${choices()}`, location.origin + location.pathname);
    response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (!response.ok) throw new Error(response.statusText);
    view = await response.json();
  } catch {
    showLost(response?.status === 401, answeredAt && (Date.now() - answeredAt) / 1000);
    return SLOW_INTERVAL_MS;
  }
  answeredAt = Date.now();
  showGlance(view, view.channels[chosenRow()]);
  showDetails();
  const large = Math.max(view.nodes.length, view.channels.length) > LARGE_NETWORK;
  return large || document.hidden ? SLOW_INTERVAL_MS : INTERVAL_MS;
}

byId("spans").addEventListener("click", (event) => choose("span", event.target.value ?? null));
byId("channel").addEventListener("change", (event) => choose("channel", event.target.value));
onChannelPicked((label) => choose("channel", label));
onNodeControls(showDetails);
addEventListener("resize", showDetails);
addEventListener("hashchange", () => wake());
document.addEventListener("visibilitychange", () => wake());

for (;;) {
  const woken = new Promise((resolve) => (wake = resolve));
  const pause = await refresh().catch((error) => {
    reportError(error); // a fault in drawing must not freeze the page on an old state
    return SLOW_INTERVAL_MS;
  });
  await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, pause))]);
}

// Asks the fusion center for its view again and again, and hands it to the parts of the page.

import { showCharts } from "./charts.js";
import { ask, chosen } from "./choices.js";
import { emitters, loadEmitters, onEmittersChanged, showEmitters } from "./emitters.js";
import { showGlance, showLost } from "./glance.js";
import { showMap } from "./map.js";
import { onNodeControls, showNodes } from "./nodes.js";
import { loadSpectra, showSpectra } from "./spectra.js";
import { showTime } from "./time.js";
import { known, loadTransmissions, showTransmissions } from "./transmissions.js";

const INTERVAL_MS = 250;
const SLOW_INTERVAL_MS = 1000; // for a large network, a hidden tab or a lost server
const LARGE_NETWORK = 100;

let view = null;
let answeredAt = null;
let wake = () => {};

function showDetails() {
  if (!view) return;
  showTime(view);
  showTransmissions(view);
  showEmitters(view);
  showMap(view, known.mapped, emitters);
  showSpectra(view, known.list, known.selected);
  showCharts(view, chosen("channel"));
  showNodes(view);
}

// Returns how long to wait before asking again.
async function refresh() {
  try {
    view = await ask("view", Object.fromEntries(["span", "end", "channel"].map((name) => [name, chosen(name)])));
  } catch (error) {
    showLost(error.status === 401, answeredAt && (Date.now() - answeredAt) / 1000);
    return SLOW_INTERVAL_MS;
  }
  answeredAt = Date.now();
  if (!document.hidden) await Promise.all([loadTransmissions(view), loadEmitters(view), loadSpectra(view)]);
  showGlance(view, known.list);
  showDetails();
  const large = Math.max(view.nodes.length, view.channels.length) > LARGE_NETWORK;
  return large || document.hidden ? SLOW_INTERVAL_MS : INTERVAL_MS;
}

onNodeControls(showDetails);
onEmittersChanged(() => wake());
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

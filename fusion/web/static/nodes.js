// The table of receivers.

import { choose } from "./choices.js";
import { byId, fill, fromTemplate, setText, setTexts } from "./dom.js";
import { NONE, count, decibels, duration, hertz, inWords, percent, some } from "./format.js";

const FIRST_ROWS = 12;
const MORE_ROWS = 100;
const STATE_WORDS = { no_data: "no data", missing: "late", left: "stopped" };
// These say what is on the air, not that the receiver has a fault.
const HARMLESS = ["standing", "steady_line", "image", "dip"];
const SEVERITY = { bad: 0, warn: 1, good: 2 };

const names = new Intl.Collator("en", { numeric: true });
const largest = (value) => (a, b) => (value(b) ?? -1e9) - (value(a) ?? -1e9);
const ORDERS = {
  trouble: (a, b) => SEVERITY[a.level] - SEVERITY[b.level],
  name: () => 0,
  share: largest((node) => node.share),
  noise: largest((node) => node.noise_db),
  clock: largest((node) => Math.abs(node.clock_offset_s)),
};

let rowsWanted = FIRST_ROWS;
let watched = new Map(); // by receiver; kept through a late report, so that rows do not jump

function annotate(node) {
  const passing = ["joining", "learning", "missing"].includes(node.state);
  const warned = node.ppm_advice || node.flags.some((flag) => !HARMLESS.includes(flag));
  const level = node.state === "reporting" ? (warned ? "warn" : "good") : passing ? "warn" : "bad";
  return { ...node, level, word: STATE_WORDS[node.state] ?? node.state };
}

function notes(node, { advice, titles }) {
  const lines = node.lines_hz.map((hz) => hertz(hz, 10_000));
  const flags = node.flags.filter((flag) => !(flag === "steady_line" && lines.length)).map((flag) => {
    const channels = node.flag_channels?.[flag]?.map((label) => titles.get(label) ?? label);
    return (channels?.length ? `on ${some(channels)}, ` : "") + inWords(flag, advice);
  });
  return [...flags, ...(node.ppm_advice ? [node.ppm_advice] : []), ...(lines.length ? [`steady line${lines.length > 1 ? "s" : ""} at ${some(lines, lines.length, 8)}`] : [])].join("; ");
}

function age(seconds, node) {
  if (seconds === null) return node.clock_offset_s === null ? NONE : "never";
  return seconds < 1 ? "just now" : `${duration(Math.round(seconds))} ago`;
}

function updateRow(row, node, shared) {
  row.className = node.level;
  const offset = ["silent", "left"].includes(node.state) ? null : node.clock_offset_s;
  setTexts(row, {
    id: node.id,
    watches: shared.mixed ? (watched.get(node.id) ?? "") : "",
    badge: node.word,
    reason: node.reason ?? notes(node, shared),
    percent: percent(node.share),
    snr: decibels(node.snr_db),
    noise: decibels(node.noise_db),
    offset: offset === null ? NONE : `${offset >= 5e-5 ? "+" : ""}${duration(offset)}`,
    crystal: node.ppm === null ? NONE : `${node.ppm > 0 ? "+" : ""}${node.ppm.toFixed(1)} ppm`,
    age: age(node.last_report_age_s, node),
  });
  row.querySelector(".id").disabled = !shared.senders.has(node.id);
  row.classList.toggle("plain", node.level === "good" && !row.querySelector(".reason").textContent);
  row.classList.toggle("alarm", shared.channels[node.channel_index]?.decision === "present");
  row.querySelector(".track span").style.width = `${100 * (node.share ?? 0)}%`;
}

function census(nodes) {
  const totals = new Map();
  for (const node of nodes) totals.set(node.word, (totals.get(node.word) ?? 0) + 1);
  return [...totals].sort((a, b) => b[1] - a[1]).map(([word, total]) => `${count(total)} ${word}`);
}

export function showNodes(view) {
  const nodes = view.nodes.map(annotate);
  const titleOf = (node) => view.rows[node.channel_index]?.title ?? (node.state === "missing" ? watched.get(node.id) : undefined);
  watched = new Map(nodes.map((node) => [node.id, titleOf(node)]));
  const levelsOf = [...new Set(watched.values())].filter(Boolean);
  const titles = new Map(view.rows.map(({ id, title }) => [id, title]));
  const shared = { ...view, titles, senders: new Set(view.senders), mixed: levelsOf.length > 1 };
  const many = nodes.length > FIRST_ROWS;
  byId("find").hidden = byId("order").hidden = !many;
  const sought = many ? byId("find").value.trim().toLowerCase() : "";
  // A short list keeps its order, so that rows do not jump.
  const order = ORDERS[many ? byId("order").value : "name"];
  const found = nodes
    .filter((node) => node.id.toLowerCase().includes(sought) || node.word.startsWith(sought))
    .sort((a, b) => order(a, b) || names.compare(a.id, b.id));
  fill(byId("nodes"), found.slice(0, rowsWanted), fromTemplate("node-row"), (row, node) => updateRow(row, node, shared));

  const where = view.channels.length > 1 && levelsOf.length === 1 ? [`levels on ${levelsOf[0]}`] : [];
  setText(byId("census"), [...census(nodes), ...where].join(" · "));
  const rest = found.length - rowsWanted;
  byId("more").hidden = rest <= 0;
  setText(byId("more"), `Show ${count(Math.min(rest, MORE_ROWS))} more of ${count(found.length)}`);
  byId("no-nodes").hidden = found.length > 0;
  setText(byId("no-nodes"), nodes.length ? "No receiver matches." : "Start one with: coopsense node --source sim");
  const refused = Object.entries(view.refused).map(([code, total]) => `${code.replaceAll("_", " ")} ${count(total)}`);
  setText(byId("refused"), refused.length ? `Messages refused or lost: ${refused.join(", ")}` : "");
}

export function onNodeControls(redraw) {
  for (const id of ["find", "order"]) byId(id).addEventListener("input", redraw);
  byId("more").addEventListener("click", () => {
    rowsWanted += MORE_ROWS;
    redraw();
  });
}

byId("nodes").addEventListener("click", ({ target }) => {
  if (!target.matches(".id")) return;
  choose({ source: `node ${target.textContent}` });
  byId("spectra").scrollIntoView({ block: "nearest", behavior: "smooth" });
});

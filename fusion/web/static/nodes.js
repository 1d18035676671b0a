// The table of receivers.

import { byId, fill, fromTemplate, setText } from "./dom.js";
import { NONE, count, decibels, duration, percent } from "./format.js";

const FIRST_ROWS = 12;
const MORE_ROWS = 100;
const STATE_WORDS = { no_data: "no data", missing: "late", left: "stopped" };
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

function annotate(node, advice) {
  const notes = node.flags.map((flag) => (Object.hasOwn(advice, flag) ? advice[flag] : flag));
  const passing = ["learning", "missing"].includes(node.state);
  const level = node.state === "reporting" ? (notes.length ? "warn" : "good") : passing ? "warn" : "bad";
  const word = STATE_WORDS[node.state] ?? node.state;
  return { ...node, level, word, why: node.reason ?? notes.join("; ") };
}

function age(seconds, node) {
  if (seconds === null) return node.clock_offset_s === null ? NONE : "never";
  return seconds < 1 ? "just now" : `${duration(Math.round(seconds))} ago`;
}

function updateRow(row, node) {
  row.className = node.level;
  const offset = ["silent", "left"].includes(node.state) ? null : node.clock_offset_s;
  const cells = {
    name: node.id,
    badge: node.word,
    reason: node.why,
    percent: percent(node.share),
    snr: decibels(node.snr_db),
    noise: decibels(node.noise_db),
    offset: offset === null ? NONE : `${offset >= 5e-5 ? "+" : ""}${duration(offset)}`,
    age: age(node.last_report_age_s, node),
  };
  for (const [name, text] of Object.entries(cells)) setText(row.querySelector(`.${name}`), text);
  row.querySelector(".track span").style.width = `${100 * (node.share ?? 0)}%`;
}

function census(nodes) {
  const totals = new Map();
  for (const node of nodes) totals.set(node.word, (totals.get(node.word) ?? 0) + 1);
  return [...totals].sort((a, b) => b[1] - a[1]).map(([word, total]) => `${count(total)} ${word}`);
}

export function showNodes(view, chosen) {
  const nodes = view.nodes.map((node) => annotate(node, view.advice));
  const many = nodes.length > FIRST_ROWS;
  byId("find").hidden = byId("order").hidden = !many;
  const sought = many ? byId("find").value.trim().toLowerCase() : "";
  // A short list keeps its order, so that rows do not jump.
  const order = ORDERS[many ? byId("order").value : "name"];
  const found = nodes
    .filter((node) => node.id.toLowerCase().includes(sought) || node.word.startsWith(sought))
    .sort((a, b) => order(a, b) || names.compare(a.id, b.id));
  fill(byId("nodes"), found.slice(0, rowsWanted), fromTemplate("node-row"), updateRow);
  byId("nodes").classList.toggle("alarm", chosen?.decision === "present");

  const where = view.channels.length > 1 ? [`levels on ${view.channel}`] : [];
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

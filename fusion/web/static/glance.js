// The top of the page: the state in one word, and why.

import { byId, fill, setText } from "./dom.js";
import { count, duration, number, plural, sentence } from "./format.js";

const WORDS = { present: "Present", absent: "Absent", unknown: "Unknown", lost: "No connection" };
const ICON_COLOURS = { present: "#e8641b", absent: "#7fa9d4", unknown: "#888", lost: "#b3202c" };

function showState(state, explanation) {
  setText(byId("explanation"), explanation);
  if (document.body.dataset.state === state) return;
  document.body.dataset.state = state;
  setText(byId("state"), WORDS[state]);
  document.title = `${WORDS[state]} · coopsense`;
  const shape = state === "lost" ? '<path d="M8 1l8 14H0z"/>' : '<circle cx="8" cy="8" r="7"/>';
  const icon = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16" fill="${ICON_COLOURS[state]}">${shape}</svg>`;
  byId("icon").href = `data:image/svg+xml,${encodeURIComponent(icon)}`;
}

function some(names) {
  const more = names.length > 3 ? ` and ${count(names.length - 3)} more` : "";
  return names.slice(0, 3).join(", ") + more;
}

function explain(view) {
  const { channels, state } = view;
  if (!view.healthy) return "The fusion center has stopped deciding. Is its output being read?";
  if (!channels.length) {
    return view.nodes.length ? "Waiting for the first decision." : "No receiver has connected yet.";
  }
  const alike = channels.filter((channel) => channel.state === state);
  if (state === "present") {
    const labels = alike.map((each) => each.channel).filter(Boolean);
    return labels.length ? `Transmitting on ${some(labels)}.` : "A transmitter is on.";
  }
  if (state === "unknown") {
    const where = alike.length < channels.length ? ` on ${some(alike.map((each) => each.channel))}` : "";
    return `${sentence((alike[0].reason ?? "there is no data") + where)} A transmitter may be on or off.`;
  }
  if (channels.length === 1 && channels[0].decision === "present") {
    return "Over the threshold, but too briefly yet to be a transmission.";
  }
  const listening = Math.min(...channels.map((each) => each.nodes));
  const where = channels.length > 1 ? ` on ${count(channels.length)} channels` : "";
  return `No transmission${where}; ${plural(listening, "receiver")} listening.`;
}

function problems(view) {
  const lines = Object.values(view.problems).map(sentence);
  const down = view.nodes.filter((node) => !["reporting", "learning", "missing"].includes(node.state));
  if (down.length) {
    const names = some(down.map((node) => node.id).sort());
    lines.push(`${plural(down.length, "receiver")} not contributing: ${names}.`);
  }
  return lines;
}

export function showGlance(view, chosen) {
  showState(view.state, explain(view));
  const rate = view.pfa >= 0.001 ? `${Number((100 * view.pfa).toPrecision(3))}%` : view.pfa.toExponential();
  const settings = [view.mode, `false-alarm rate ${rate}`, view.epoch_s && `${duration(view.epoch_s)} epochs`];
  setText(byId("settings"), settings.filter(Boolean).join(" · "));
  setText(byId("clock"), `${view.time.slice(11, 19)} UTC`);
  const summed = chosen?.nodes ?? 0;
  setText(byId("receivers"), `${count(summed)} of ${count(Math.max(summed, view.nodes.length))}`);
  const where = view.channels.length > 1 ? ` on ${chosen.channel.split(":")[0]}` : "";
  setText(byId("sum-title"), `Sum${where}`);
  setText(byId("sum"), number(chosen?.statistic ?? null));
  setText(byId("threshold"), number(chosen?.threshold ?? null));
  fill(byId("problems"), problems(view), () => document.createElement("li"), setText);
}

export function showLost(tokenRefused, silentFor) {
  const cause = tokenRefused
    ? "The fusion center no longer accepts this token; reload to give another."
    : "The fusion center does not answer; still trying.";
  const age = silentFor === null ? "" : ` What is below is ${duration(Math.max(1, Math.round(silentFor)))} old.`;
  showState("lost", cause + age);
}

// The top of the page: the state in one word, and why.

import { byId, fillList, setText } from "./dom.js";
import { centre, count, duration, number, plural, sentence, some } from "./format.js";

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

function explain(view, transmissions) {
  const { state } = view;
  const channels = view.channels.map((each, row) => ({ ...each, title: view.rows[row].title }));
  if (!view.healthy) return "The fusion center has stopped deciding. Is its output being read?";
  if (!channels.length) {
    return view.nodes.length ? "Waiting for the first decision." : "No receiver has connected yet.";
  }
  const alike = channels.filter((channel) => channel.state === state);
  if (state === "present") {
    const measured = transmissions.filter((each) => each.state === "ongoing" && each.center_hz !== null);
    const places = measured.length && view.window.live
      ? measured.map((each) => each.name ?? each.names[0] ?? centre(each))
      : alike.filter((each) => each.channel).map((each) => each.title);
    return places.length ? `Transmitting on ${some([...new Set(places)])}.` : "A transmitter is on.";
  }
  if (state === "unknown") {
    const where = alike.length < channels.length ? ` on ${some(alike.map((each) => each.title))}` : "";
    return `${sentence((alike[0].reason ?? "there is no data") + where)} A transmitter may be on or off.`;
  }
  if (channels.length === 1 && channels[0].decision === "present") {
    return "Over the threshold, but too briefly yet to be a transmission.";
  }
  const listening = view.nodes.filter((node) => node.statistic !== null).length;
  const kind = channels.some((each) => each.channel) ? "channels" : "bands";
  const where = channels.length > 1 ? ` on ${count(channels.length)} ${kind}` : "";
  return `No transmission${where}; ${plural(listening, "receiver")} listening.`;
}

function problems(view) {
  const lines = [...Object.values(view.problems), view.history_trouble].filter(Boolean).map(sentence);
  const down = view.nodes.filter((node) => !["reporting", "joining", "learning", "missing"].includes(node.state));
  if (down.length) {
    const names = some(down.map((node) => node.id).sort());
    lines.push(`${plural(down.length, "receiver")} not contributing: ${names}.`);
  }
  return [...lines, ...view.lone_advice.slice(0, 3).map((line) => `${line}.`)]; // a name keeps its case
}

export function showGlance(view, transmissions) {
  const chosen = view.channels[view.trace?.row];
  showState(view.state, explain(view, transmissions));
  const rate = view.pfa >= 0.001 ? `${Number((100 * view.pfa).toPrecision(3))}%` : view.pfa.toExponential();
  const settings = [view.mode, `false-alarm rate ${rate}`, view.epoch_s && `${duration(view.epoch_s)} epochs`];
  setText(byId("settings"), settings.filter(Boolean).join(" · "));
  setText(byId("clock"), `${view.time.slice(11, 19)} UTC`);
  const summed = view.nodes.filter((node) => node.statistic !== null).length;
  setText(byId("receivers"), `${count(summed)} of ${count(Math.max(summed, view.nodes.length))}`);
  const where = chosen && view.channels.length > 1 ? ` on ${view.rows[view.trace.row].brief}` : "";
  setText(byId("sum-title"), `Sum${where}`);
  setText(byId("sum"), number(chosen?.statistic ?? null));
  setText(byId("threshold"), number(chosen?.threshold ?? null));
  fillList(byId("problems"), problems(view));
}

export function showLost(tokenRefused, silentFor) {
  const cause = tokenRefused
    ? "The fusion center no longer accepts this token; reload to give another."
    : "The fusion center does not answer; still trying.";
  const age = silentFor === null ? "" : ` What is below is ${duration(Math.max(1, Math.round(silentFor)))} old.`;
  showState("lost", cause + age);
}

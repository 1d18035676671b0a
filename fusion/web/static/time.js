// The stretch of time that is shown, the controls that move it, and times in words.

import { multiples } from "./canvas.js";
import { choose } from "./choices.js";
import { byId, setText } from "./dom.js";
import { count } from "./format.js";

export const SLOTS = 300;
const TICK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];

const iso = (time) => new Date(Math.round(time * 1000)).toISOString();
let shown = null;

export const zone = (window) => ({ utc: "UTC", local: "local" })[window.clock];

// A recording may have no time of day, and without a sample rate its time counts epochs.
export function moment(window, time, decimals = 0) {
  if (zone(window)) return iso(time).slice(11, decimals ? 20 + decimals : 19);
  if (window.clock === "seconds") return `${count(Number(time.toFixed(decimals + 2)))} s`;
  return `epoch ${count(Math.round(time / window.epoch_s))}`;
}

// With the date, unless that is today's.
export function dated(window, time, decimals = 0) {
  const day = zone(window) && iso(time).slice(0, 10);
  return (day && !iso(window.now).startsWith(day) ? `${day} ` : "") + moment(window, time, decimals);
}

// Pairs of a time and its label, at most `most` of them.
export function timeTicks(window, most) {
  const step = TICK_STEPS.find((each) => each * most >= window.span_s) ?? 86400;
  const times = multiples(step, Math.max(0, window.start), window.end);
  return times.map((time) => [time, moment(window, time).slice(0, zone(window) && step >= 60 ? 5 : 99)]);
}

function moveTo(end, span = shown.span_s) {
  const earliest = Math.min(shown.earliest + span / 2, shown.now);
  choose({ span, end: end >= shown.now ? null : Math.max(end, earliest).toFixed(1) });
}

export function goToStretch(start, end) {
  const spans = [...byId("spans").children].map((button) => Number(button.value));
  const span = spans.find((each) => each >= 1.2 * (end - start)) ?? spans.at(-1);
  const wanted = Math.max((start + end + span) / 2, end);
  choose({ span, end: Math.min(wanted, shown.now).toFixed(1) });
}

export function showTime({ window }) {
  shown = window;
  for (const button of byId("spans").children) button.setAttribute("aria-pressed", Number(button.value) === window.span_s);
  byId("live").setAttribute("aria-pressed", window.live);
  byId("earlier").disabled = window.start <= window.earliest;
  byId("later").disabled = window.live;
  document.body.classList.toggle("looking-back", !window.live);
  const until = byId("until");
  until.parentElement.hidden = !zone(window);
  setText(byId("zone"), zone(window) ?? "");
  if (zone(window) && document.activeElement !== until) until.value = iso(window.end).slice(0, 19);
  let note = window.live ? "" : `Looking back to ${dated(window, window.end)}.`;
  if (window.start < window.earliest && !window.live && !window.history) note += " Give fusion --history to keep more.";
  if (window.unread) note += ` Reading the history, ${Math.floor(100 - (100 * window.unread) / SLOTS)}%.`;
  setText(byId("when"), note.trim());
}

const step = (direction) => () => shown && moveTo(shown.end + (direction * shown.span_s) / 2);
byId("earlier").addEventListener("click", step(-1));
byId("later").addEventListener("click", step(1));
byId("live").addEventListener("click", () => choose({ end: shown?.live ? shown.end.toFixed(1) : null }));
byId("spans").addEventListener("click", ({ target }) => target.value && choose({ span: target.value }));
byId("until").addEventListener("change", ({ target }) => {
  if (shown && target.value) moveTo(Date.parse(`${target.value}Z`) / 1000);
});

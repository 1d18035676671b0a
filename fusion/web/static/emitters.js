// The table of emitters, and the one that is chosen: its activity, and the user's word on it.

import { clear, colour, label } from "./canvas.js";
import { ask, choose, chosen, tell } from "./choices.js";
import { byId, fill, fillSelect, fromTemplate, setText, setTexts } from "./dom.js";
import { NONE, centre, count, duration, hertz, hertzRange, plural, sentence, some } from "./format.js";
import { moment, zone } from "./time.js";

const EVERY_MS = 1000;
const [HOUR, DAY] = [3600, 86400];
const [MOST_DAYS, DAY_HEIGHT, DATE_WIDTH, HOURS_HEIGHT] = [14, 15, 42, 16];

export const emitters = { list: [], count: 0, muted: 0, chosen: null };
let loaded = { at: 0 };
let changed = () => {};
export const onEmittersChanged = (callback) => (changed = callback);

export const title = (each) => each.name ?? `Emitter ${each.emitter}`;
const frequency = (each) => (each.center_hz === null ? NONE : each.hops ? hertzRange(each.low_hz, each.high_hz) : centre(each));

export async function loadEmitters(view) {
  const query = { emitter: chosen("emitter"), frequency: chosen("frequency"), muted: chosen("muted") };
  const wanted = JSON.stringify([query, view.labels]);
  if (wanted === loaded.wanted && Date.now() - loaded.at < EVERY_MS) return;
  const answer = await ask("emitters", query).catch(() => null);
  if (!answer) return;
  // By frequency, so that rows stay under the pointer; but what is new comes first.
  answer.list.sort((a, b) => b.new - a.new || a.center_hz - b.center_hz);
  const opened = answer.chosen?.emitter !== emitters.chosen?.emitter;
  if (opened || answer.chosen?.name !== emitters.chosen?.name) byId("name").value = answer.chosen?.name ?? "";
  if (opened) setText(byId("outcome"), "");
  Object.assign(emitters, answer);
  loaded = { wanted, at: Date.now() };
}

function when(window, utc, seconds) {
  if (!utc) return seconds === null ? NONE : `${count(Number(seconds.toFixed(1)))} s`;
  const time = Date.parse(utc) / 1000;
  return window.now - time < DAY ? moment(window, time) : utc.slice(5, 16).replace("T", " ");
}

function updateRow(row, each, window) {
  row.dataset.emitter = each.emitter;
  row.classList.toggle("chosen", each.emitter === emitters.chosen?.emitter);
  setTexts(row, {
    number: String(each.emitter),
    called: each.name ?? "",
    tag: each.muted ? "muted" : each.new ? "new" : each.hops ? "hops" : "",
    frequency: frequency(each),
    width: each.bandwidth_hz ? hertz(each.bandwidth_hz, each.bandwidth_hz) : NONE,
    length: each.duration_s ? duration(each.duration_s) : NONE,
    period: each.period_s ? duration(each.period_s) : NONE,
    times: count(each.count),
    airtime: each.share < 1e-4 ? "<0.01%" : `${Number((100 * each.share).toPrecision(2))}%`,
    first: when(window, each.first_heard, each.first_s),
    last: when(window, each.last_heard, each.last_s),
    hearers: each.heard_by.join(", "),
  });
  row.querySelector(".hearers").title = each.heard_by.join(", ");
  row.querySelector(".tag").classList.toggle("new", each.new && !each.muted);
}

// A row for each day and a cell for each hour, the newest day on top.
function drawActivity(activity, window) {
  const [canvas, counts] = [byId("activity"), new Map(activity)];
  const last = Math.floor(Math.max(...counts.keys()) / DAY);
  const days = Math.min(MOST_DAYS, last - Math.floor(Math.min(...counts.keys()) / DAY) + 1);
  const most = Math.max(...counts.values());
  canvas.style.height = `${HOURS_HEIGHT + days * DAY_HEIGHT}px`;
  const { pen, width } = clear(canvas);
  const step = (width - DATE_WIDTH) / 24;
  for (let hour = 0; hour < 24; hour += 3) label(pen, `${hour}:00`, DATE_WIDTH + hour * step, 7, "left");
  for (let row = 0; row < days; row++) {
    const [midnight, y] = [(last - row) * DAY, HOURS_HEIGHT + row * DAY_HEIGHT];
    label(pen, zone(window) ? new Date(1000 * midnight).toISOString().slice(5, 10) : `day ${last - row + 1}`, 0, y + 7, "left");
    for (let hour = 0; hour < 24; hour++) {
      const heard = counts.get(midnight + hour * HOUR);
      Object.assign(pen, { fillStyle: colour(heard ? "present" : "stripe"), globalAlpha: heard ? 0.3 + (0.7 * heard) / most : 1 });
      pen.fillRect(DATE_WIDTH + hour * step, y, step - 1, DAY_HEIGHT - 1);
    }
    pen.globalAlpha = 1;
  }
  setText(byId("activity-note"), `Transmissions by hour${zone(window) ? ` (${zone(window)})` : ""} and day, up to ${count(most)} in an hour.`);
}

function showChosen(each, view) {
  // In another site's frame, a click could be got by a trick.
  const editable = emitters.editable && self === top;
  const merged = each.merged.length ? ` With ${some(each.merged.map(String))} merged into it.` : "";
  const place = each.lat === null ? "" : ` Near ${each.lat.toFixed(5)}, ${each.lon.toFixed(5)}.`;
  setText(byId("emitter-title"), `${title(each)}, ${frequency(each)}`);
  setText(byId("emitter-about"), `${each.heard_by.length ? `Heard at ${some(each.heard_by, each.heard_by.length, 12)}.` : ""}${place}${merged}`);
  byId("word").hidden = !editable;
  setText(byId("mute"), each.muted ? "Unmute" : "Mute");
  byId("split").hidden = !each.merged.length;
  if (document.activeElement !== byId("merge")) {
    const others = emitters.list.filter((other) => other.emitter !== each.emitter);
    fillSelect(byId("merge"), [["", "Merge with…"], ...others.map((other) => [String(other.emitter), `${title(other)}, ${frequency(other)}`])], "");
  }
  const limit = !editable ? "To name, mute or merge from here, open this page by itself and give fusion a token."
    : emitters.remembered ? "" : "Without --history, names last only until fusion stops.";
  setText(byId("emitter-limit"), limit);
  if (each.activity.length) drawActivity(each.activity, view.window);
}

export function showEmitters(view) {
  const { list, muted } = emitters;
  fill(byId("emitter-rows"), list, fromTemplate("emitter-row"), (row, each) => updateRow(row, each, view.window));
  byId("emitter-table").hidden = !list.length;
  const none = chosen("frequency") ? "None at that frequency." : "None yet.";
  const cut = emitters.count > list.length ? `The ${count(list.length)} that are named or were heard last, of ${count(emitters.count)}.` : "";
  setText(byId("emitters-note"), list.length ? cut : none);
  byId("muted").hidden = !muted;
  setText(byId("muted"), `${chosen("muted") ? "Hide" : "Show"} ${count(muted)} muted`);
  setText(byId("emitter-count"), list.length ? plural(emitters.count, "emitter") : "");
  if (document.activeElement !== byId("frequency")) byId("frequency").value = chosen("frequency") ?? "";
  byId("frequency").setAttribute("aria-invalid", Boolean(emitters.misread));
  if (emitters.misread) setText(byId("emitters-note"), sentence(emitters.misread));
  byId("emitter").hidden = !emitters.chosen;
  if (emitters.chosen) showChosen(emitters.chosen, view);
}

async function edit(change) {
  const outcome = await tell("emitters", { emitter: emitters.chosen.emitter, ...change }).then(() => "Saved.", (error) => sentence(`not saved: ${error.message}`));
  setText(byId("outcome"), outcome);
  changed();
}

byId("emitter-rows").addEventListener("click", ({ target }) => {
  const { emitter } = target.closest("tr").dataset;
  choose({ emitter: emitter === chosen("emitter") ? null : emitter, transmission: null });
});
byId("word").addEventListener("submit", (event) => {
  event.preventDefault();
  edit({ name: byId("name").value });
});
byId("mute").addEventListener("click", () => edit({ muted: !emitters.chosen.muted }));
byId("split").addEventListener("click", () => edit({ split: true }));
byId("merge").addEventListener("change", ({ target }) => {
  if (target.value) edit({ merge: [Number(target.value)] });
  target.value = "";
  target.blur();
});
byId("unchoose").addEventListener("click", () => choose({ emitter: null }));
byId("muted").addEventListener("click", () => choose({ muted: chosen("muted") ? null : 1 }));
byId("frequency").addEventListener("change", ({ target }) => choose({ frequency: target.value.trim() }));

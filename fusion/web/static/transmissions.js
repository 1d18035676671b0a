// The list of transmissions, one line for each, and the detail of the one that is chosen.

import { address, ask, choose, chosen } from "./choices.js";
import { byId, fill, fillList, fromTemplate, setText, setTexts } from "./dom.js";
import { emitters, title } from "./emitters.js";
import { area, centre, count, decibels, duration, hertz, hertzRange, inWords, plural, sentence, some } from "./format.js";
import { zoomTo } from "./spectra.js";
import { dated, goToStretch, zone } from "./time.js";

// `selected` is the one that the user chose. The map shows that, or else the newest with a place.
export const known = { list: [], more: false, selected: null, mapped: null };
let loaded = null;

const filter = () => ({ emitter: chosen("emitter"), frequency: chosen("frequency") });

export async function loadTransmissions(view) {
  const [end, id] = [chosen("end"), chosen("transmission")];
  const wanted = JSON.stringify([view.started, view.revision, view.labels, end, id, filter()]);
  if (wanted === loaded) return;
  const answer = await ask("transmissions", { end, id, ...filter() }).catch(() => null);
  if (!answer) return;
  const opened = id !== null && id !== known.selected?.id;
  // One that the fusion center has forgotten stays open.
  const selected = answer.detail?.id === id ? answer.detail : id !== null && !opened ? known.selected : null;
  Object.assign(known, answer, { selected, mapped: selected ?? answer.detail });
  if (opened && selected && loaded) byId("transmissions").scrollIntoView({ block: "nearest", behavior: "smooth" });
  loaded = wanted;
}

function length(each, window) {
  const seconds = Math.max(each.end, each.state === "ongoing" ? window.now : 0) - each.start;
  const text = window.clock === "epochs" ? plural(Math.round(seconds / window.epoch_s), "epoch") : duration(seconds);
  return each.state === "ongoing" ? `on now, ${text}` : text;
}

const frequency = (each) => (each.center_hz === null ? "" : centre(each));
const width = (each) => (!each.bandwidth_hz ? "" : `${hertz(each.bandwidth_hz, each.bandwidth_hz)} wide`);
const channels = (each, most) => some(each.channels, each.channel_count, most) || (each.center_hz === null && each.band) || "";

function updateRow(row, each, window) {
  row.className = each.state;
  row.firstElementChild.value = each.id;
  const heard = each.heard_count && `heard at ${some(each.heard_by, each.heard_count, 2)}`;
  const where = each.center_hz === null ? channels(each, 2) : some(each.names);
  setTexts(row, {
    began: dated(window, each.start),
    frequency: each.hops > 1 ? hertzRange(each.low_hz, each.high_hz) : frequency(each),
    called: each.name ?? (each.emitter ? `#${each.emitter}` : ""),
    length: length(each, window),
    tag: each.lone ? "lone" : "",
    about: [where, each.hops > 1 && plural(each.hops, "hop"), width(each), heard, each.state === "cut" && "its end was not seen"].filter(Boolean).join(" · "),
  });
}

function showDetail(each, { window, advice }) {
  setText(byId("detail-title"), frequency(each) || channels(each, 2) || "Transmission");
  const place = each.location?.lat == null ? null : each.location;
  const facts = [
    ["Emitter", each.emitter && [each.emitter, each.name].filter(Boolean).join(", ")],
    ["Start", `${dated(window, each.start, 3)} ${zone(window) ?? ""}`.trim()],
    ["Length", length(each, window) + (each.state === "cut" ? "; its end was not seen" : "")],
    ["Width", width(each).replace(" wide", "")],
    ["SNR", each.snr_db !== null && `${decibels(each.snr_db)} within its box`],
    [["Band", "Channel"][each.channel_count] ?? "Channels", channels(each, 8)],
    ["Place", place && `${place.lat.toFixed(5)}, ${place.lon.toFixed(5)}`],
    ["90% region", place?.area_m2 && area(place.area_m2)],
    ["Clips", each.clips && `${each.clips} at nodes with --clips`],
  ];
  byId("sender").hidden = !each.emitter;
  fill(byId("facts"), facts.filter(([, text]) => text), fromTemplate("fact"), (row, [name, text]) => setTexts(row, { name, text }));
  const levels = each.levels.map(([, level]) => level ?? 0);
  const [least, most] = [Math.min(0, ...levels) - 3, Math.max(10, ...levels)];
  fill(byId("hearers"), each.levels, fromTemplate("hearer"), (row, [name, level]) => {
    setTexts(row, { name, snr: decibels(level) });
    row.querySelector(".track span").style.width = `${level === null ? 0 : (100 * (level - least)) / (most - least)}%`;
  });
  const who = each.heard_count > each.levels.length ? `Heard at ${count(each.heard_count)}, best at` : each.heard_count ? "Heard at" : "Strongest at";
  setText(byId("hearers-title"), each.levels.length ? `${who} (SNR over the whole ${each.channel_count ? "channel" : "band"})` : "");
  fillList(byId("notes"), each.flags.map((flag) => sentence(inWords(flag, advice).replace(/^its? /, "a receiver says that $&"))));
}

export function showTransmissions(view) {
  const { list, more, selected } = known;
  byId("listing").hidden = Boolean(selected);
  byId("detail").hidden = !selected;
  if (selected) return showDetail(selected, view);
  fill(byId("events"), list, fromTemplate("event-row"), (row, each) => updateRow(row, each, view.window));
  const only = [emitters.chosen && title(emitters.chosen), chosen("frequency")].filter(Boolean).join(", ") || chosen("emitter");
  byId("unfilter").hidden = !only;
  setText(byId("unfilter"), `${only} ✕`);
  const none = only ? "None of these." : view.window.live ? (view.window.history ? "None yet." : "None since the fusion center started.") : "None before that time.";
  const cut = more ? `The newest ${count(list.length)} are listed and boxed. Go back in time for more.` : "";
  setText(byId("events-note"), list.length ? cut : none);
  byId("csv").href = address("transmissions.csv", { end: chosen("end"), ...filter() });
  byId("csv").hidden = !list.length;
}

// The rows move down as new ones come, so what counts is the one that was pressed.
let pressed = null;
byId("events").addEventListener("pointerdown", ({ target }) => (pressed = target.closest("button")?.value));
byId("events").addEventListener("click", ({ target, detail }) => {
  const id = (detail && pressed) || target.closest("button")?.value;
  if (id) choose({ transmission: id });
});
byId("unfilter").addEventListener("click", () => choose({ emitter: null, frequency: null }));
byId("sender").addEventListener("click", () => {
  choose({ emitter: known.selected.emitter, transmission: null });
  byId("emitters").scrollIntoView({ block: "start", behavior: "smooth" });
});
byId("back").addEventListener("click", () => choose({ transmission: null }));
byId("reveal").addEventListener("click", () => {
  const { selected } = known;
  goToStretch(selected.start, selected.end);
  zoomTo(selected);
  byId("spectra").scrollIntoView({ block: "nearest", behavior: "smooth" });
});

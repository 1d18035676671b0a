// The list of recent transmissions.

import { byId, fill, fromTemplate, setText } from "./dom.js";
import { count, decibels, duration, plural } from "./format.js";

function began(event, view) {
  if (event.start === null) {
    return event.start_s === null ? `epoch ${count(event.first_epoch)}` : `at ${event.start_s.toFixed(3)} s`;
  }
  const [day, time] = event.start.split("T");
  return view.time.startsWith(day) ? time.slice(0, 10) : `${day.slice(5)} ${time.slice(0, 8)}`;
}

function length(event, view) {
  if (event.state === "ongoing") {
    const epochs = Math.max(view.channels[0]?.epoch ?? 0, event.last_epoch) + 1 - event.first_epoch;
    return `on now, ${view.epoch_s ? duration(epochs * view.epoch_s) : plural(epochs, "epoch")}`;
  }
  const epochs = plural(event.last_epoch + 1 - event.first_epoch, "epoch");
  return event.duration_s === null ? epochs : duration(event.duration_s);
}

function detail(event) {
  const [strongest] = Object.entries(event.peak_snr_db).sort((a, b) => b[1] - a[1]);
  const parts = [
    event.channel,
    strongest && `${decibels(strongest[1])} at ${strongest[0]}`,
    event.state === "cut" && "its end was not seen",
    ...event.flags.map((flag) => flag.replaceAll("_", " ")),
  ];
  return parts.filter(Boolean).join(" · ");
}

export function showEvents(view) {
  fill(byId("events"), view.events, fromTemplate("event-row"), (row, event) => {
    row.className = event.state;
    setText(row.querySelector("time"), began(event, view));
    setText(row.querySelector(".length"), length(event, view));
    setText(row.querySelector(".detail"), detail(event));
  });
}

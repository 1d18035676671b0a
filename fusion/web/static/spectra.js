// The spectrum card: a panel for each of the network's bands, or one for a receiver.

import { bytes, clamp } from "./canvas.js";
import { ask, choose, chosen } from "./choices.js";
import { byId, fillSelect, fromTemplate, setText } from "./dom.js";
import { decibels, duration, hertz, hertzRange, some } from "./format.js";
import { onGestures, onZoomButtons } from "./gestures.js";
import { moment } from "./time.js";
import { drawBand } from "./waterfall.js";

const FEWEST_BINS = 16;
const MOST_LISTED = 50; // the table of receivers leads to the others

const panels = new Map(); // by source: "band 1" or "node roof"
let scene = null;
let lastZoom = null; // which another source of the same frequencies takes over

function mergeRows(data, old, window) {
  const kept = data.whole || data.slot_s !== old?.slot_s ? [] : [...old.rows];
  data.rows = new Map(kept.filter(([slot]) => (slot + 1) * data.slot_s > window.start));
  const levels = bytes(data.levels);
  data.slots.forEach((slot, row) => data.rows.set(slot, levels.slice(row * data.bins, (row + 1) * data.bins)));
}

class Panel {
  data = null;
  zoomed = null;
  pointer = null;
  at = null;

  constructor(source) {
    [this.kind, this.name] = [source.slice(0, 4), source.slice(5)];
    this.element = fromTemplate("panel")();
    this.canvas = this.element.querySelector("canvas");
    const zoom = (factor, { x }) => this.move(factor, x / this.canvas.clientWidth, 0);
    onZoomButtons(this.element.querySelector(".group"), this.canvas, { zoom, reset: () => this.move(0, 0, 0) });
    onGestures(this.canvas, {
      zoom,
      drag: (dx) => this.move(1, 0, -dx / this.canvas.clientWidth),
      tap: (point) => {
        const found = this.at?.(point, 12).transmission;
        if (found) choose({ transmission: found.id });
      },
      point: (point) => {
        this.pointer = point;
        this.drawSoon();
      },
    });
  }

  get range() {
    return this.zoomed ?? [this.data.low_hz, this.data.high_hz];
  }

  // `around` and `shift` are shares of the width that is shown.
  move(factor, around, shift) {
    if (!this.data) return;
    const [low, high] = this.range;
    const width = this.allowed((high - low) / factor);
    this.look(low + (high - low) * (around + shift) - width * around, width);
  }

  allowed(width) {
    const whole = this.data.high_hz - this.data.low_hz;
    return Math.min(whole, Math.max(width, (whole * FEWEST_BINS) / this.data.bins));
  }

  look(low, width) {
    const from = clamp(low, this.data.low_hz, this.data.high_hz - width);
    this.zoomed = lastZoom = width < this.data.high_hz - this.data.low_hz ? [from, from + width] : null;
    this.drawSoon();
  }

  // While the window only moves on, just the rows that changed are sent.
  async load(window) {
    const [old, before] = [this.data, this.window];
    const goesOn = old && before.span_s === window.span_s && (before.end === window.end || (before.live && window.live && before.end < window.end));
    const query = { [this.kind]: this.name, span: window.span_s, end: window.end, ...(goesOn && { seen: Math.max(old.stamp, old.evidence?.stamp ?? 0), seen_end: before.end }) };
    const data = await ask("waterfall", query).catch(() => null);
    if (!data) return;
    mergeRows(data, old, window);
    if (data.evidence) mergeRows(data.evidence, old?.evidence, window);
    [this.data, this.window] = [data, window];
    if (!old && lastZoom && lastZoom[0] >= data.low_hz && lastZoom[1] <= data.high_hz) this.zoomed = lastZoom;
  }

  drawSoon() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.draw());
  }

  draw() {
    if (!this.data || !this.canvas.clientWidth) return;
    const { data, range, window, pointer } = this;
    Object.assign(this, drawBand(this.canvas, { ...scene, data, range, window, pointer }));
    const under = pointer && this.at(pointer);
    const parts = under && [
      under.time !== null && moment(window, under.time, 1),
      hertz(under.hz, (10 * (data.high_hz - data.low_hz)) / data.bins),
      under.level !== null && decibels(under.level),
      under.evidence >= 1 && `evidence ${under.evidence.toFixed(1)} σ`,
    ];
    if (under || this.pointed) setText(byId("level"), under ? parts.filter(Boolean).join(" · ") : "");
    this.pointed = Boolean(under);
    setText(this.element.querySelector("h3"), hertzRange(...range));
    this.canvas.style.cursor = under?.transmission ? "pointer" : this.zoomed ? "grab" : "crosshair";
    for (const button of this.element.querySelectorAll("[value='0'], [value='0.5']")) button.disabled = !this.zoomed;
  }
}

function sources(view) {
  const bands = view.bands.map((band) => [`band ${band.id}`, `Network, ${hertzRange(band.low_hz, band.high_hz)}`]);
  const nodes = view.senders.map((name) => [`node ${name}`, name]);
  const source = [...bands, ...nodes].some(([key]) => key === chosen("source")) ? chosen("source") : "";
  const listed = nodes.filter(([key], index) => index < MOST_LISTED || key === source);
  const options = [["", "Network"], ...(bands.length > 1 || source.startsWith("band") ? bands : []), ...listed];
  return { source, options, shown: source ? [source] : bands.map(([key]) => key) };
}

export async function loadSpectra(view) {
  const { shown } = sources(view);
  for (const source of panels.keys()) if (!shown.includes(source)) panels.delete(source);
  for (const source of shown) if (!panels.has(source)) panels.set(source, new Panel(source));
  await Promise.all([...panels.values()].map((panel) => panel.load(view.window)));
  const [box, elements] = [byId("panels"), shown.map((source) => panels.get(source).element)];
  if (elements.length !== box.children.length || elements.some((each, index) => each !== box.children[index])) box.replaceChildren(...elements);
}

export function showSpectra(view, transmissions, selected) {
  const { source, options, shown } = sources(view);
  fillSelect(byId("source"), options, source);
  byId("spectra").classList.toggle("empty", !shown.length);
  const node = source.startsWith("node") ? source.slice(5) : null;
  const nodes = view.nodes.filter((each) => node === null || each.id === node);
  const lines = [...new Set(nodes.flatMap((each) => each.lines_hz))].sort((a, b) => a - b);
  const inWords = [...new Set(lines.slice(0, 1000).map((hz) => hertz(hz, 10_000)))];
  setText(byId("lines"), lines.length ? `steady line${inWords.length > 1 ? "s" : ""} at ${some(inWords, inWords.length, 6)}` : "");
  setText(byId("unit"), node === null ? "The most that any receiver hears over its own floor" : `What ${node} hears`);
  scene = { transmissions, selected: selected?.id, lines: lines.slice(0, 1000) };
  for (const panel of panels.values()) panel.draw();
  setText(byId("rows"), aboutRows(view.window, [...panels.values()]));
}

// A peak makes a busy band look busier than it is, so the page says when rows are peaks.
function aboutRows(window, shown) {
  const row = Math.max(0, ...shown.map((panel) => panel.data?.slot_s ?? 0));
  const stored = window.stored_row_s > row && `Rows from the history are peaks of ${duration(window.stored_row_s)}.`;
  const unboxed = shown.some((panel) => panel.unboxed) && "Crowded transmissions get their boxes as you zoom in.";
  const summed = shown.some((panel) => panel.data?.evidence) && "Weak signals glow by the summed evidence of all receivers.";
  return [summed, row >= 1 && `Each row is the peak of ${duration(row)}.`, stored, unboxed].filter(Boolean).join(" ");
}

export function zoomTo({ low_hz: low, high_hz: high }) {
  for (const panel of panels.values()) {
    if (!panel.data || low === null || high < panel.data.low_hz || low > panel.data.high_hz) continue;
    const width = panel.allowed(8 * (high - low));
    panel.look((low + high - width) / 2, width);
  }
}

byId("source").addEventListener("change", ({ target }) => choose({ source: target.value }));

// Two canvases that share a time axis: the sum of one channel, and the occupancy of all.

import { byId, setText } from "./dom.js";
import { channelName, count, duration, number, percent, timeOfDay } from "./format.js";

const NO_DATA = 255;
const AXIS_HEIGHT = 20;
const RIGHT_MARGIN = 42;
const LABEL_HEIGHT = 14;
const TICK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];

const sums = byId("sums");
const occupancy = byId("occupancy");
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const FONT = "11px system-ui, sans-serif";

let shown = null; // what was last drawn, for the pointer
let pointer = null;

function clear(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: FONT, textBaseline: "middle" });
  return { pen, width, height };
}

const snap = (x) => Math.round(x * devicePixelRatio) / devicePixelRatio;

// On a narrow screen a column may fall between two pixels; an alarm must show all the same.
function alarmBox(x, y, width, height) {
  const pixel = 1 / devicePixelRatio;
  return width ? [x, y, width, height] : [x - pixel, y, pixel, height];
}

function label(pen, text, x, y, align, name = "muted") {
  Object.assign(pen, { textAlign: align, fillStyle: colour(name) });
  pen.fillText(text, x, y);
}

function hatching(pen) {
  const tile = Object.assign(document.createElement("canvas"), { width: 6, height: 6 });
  const tilePen = tile.getContext("2d");
  tilePen.fillStyle = colour("hatch");
  for (let step = 0; step < 6; step++) tilePen.fillRect(step, 5 - step, 1, 1);
  return pen.createPattern(tile, "repeat");
}

// Where the columns are, on the canvas and in time. Without a sample rate, time counts epochs.
function layOut(view, width, pen) {
  const { trace, channels } = view;
  const columns = trace.statistic.length;
  const narrow = width < 500;
  const names = channels.map((each) => (narrow ? each.channel?.split(":")[0] ?? "band" : channelName(each.channel)));
  const widest = Math.max(...names.map((name) => pen.measureText(name).width));
  const left = Math.ceil(Math.min(Math.max(34, widest + 12), width / 3));
  const plotWidth = width - left - RIGHT_MARGIN;
  const unit = view.epoch_s ?? 1;
  const describe = (time) => {
    if (trace.first_time !== null) return timeOfDay(time);
    return view.epoch_s ? `${count(Number(time.toFixed(2)))} s` : `epoch ${count(time)}`;
  };
  return {
    columns, names, left, plotWidth, describe,
    start: trace.first_time ?? trace.first_epoch * unit,
    step: trace.epochs_per_column * unit,
    x: (column) => snap(left + (column * plotWidth) / columns),
    cells: Uint8Array.from(atob(trace.occupancy), (char) => char.charCodeAt(0)),
  };
}

function drawTimeAxis(pen, grid, top, timed) {
  const span = grid.columns * grid.step;
  const least = (span * 80) / grid.plotWidth;
  const tick = TICK_STEPS.find((step) => step >= least) ?? 86400 * Math.ceil(least / 86400);
  for (let time = Math.ceil(grid.start / tick) * tick; time <= grid.start + span; time += tick) {
    if (!timed && time < 0) continue;
    const x = grid.x((time - grid.start) / grid.step);
    const text = grid.describe(time);
    label(pen, timed && tick >= 60 ? text.slice(0, 5) : text, x, top + 13, "center");
    pen.fillRect(x, top, 1, 4);
  }
}

function drawSums(view, grid, row, { pen, height }) {
  const { statistic, threshold, unused_columns: unused } = view.trace;
  const [top, bottom] = [8, height - AXIS_HEIGHT];
  // Sums run from 0 to millions, so the scale is logarithmic from about the threshold up, and
  // bars far above it are cut off.
  const level = Math.max(1, ...threshold);
  const bend = (value) => Math.asinh((2 * value) / level);
  const peak = 2 ** Math.ceil(Math.log2(Math.max(1, ...statistic)));
  const most = Math.min(Math.max(4 * level, peak), 1000 * level);
  const y = (value) => bottom - ((bottom - top) * bend(Math.min(value, most))) / bend(most);

  let lastY = Infinity;
  const powers = Array.from({ length: Math.floor(Math.log10(most)) + 1 }, (_, power) => 10 ** power);
  for (const value of [0, ...powers.flatMap((power) => (most > 30 * level ? power : [power, 3 * power]))]) {
    if (value > most || lastY - y(value) < 24) continue;
    lastY = snap(y(value));
    const text = value >= 1e6 ? value.toExponential(0).replace("+", "") : value >= 1000 ? `${value / 1000}k` : `${value}`;
    label(pen, text, grid.left - 6, lastY, "right");
    pen.fillStyle = colour("line");
    pen.fillRect(grid.left, lastY, grid.plotWidth, 1);
  }

  const [unknown, present, absent, ink] = [hatching(pen), colour("present"), colour("absent"), colour("text")];
  for (let column = unused; column < grid.columns; column++) {
    const [x, width] = [grid.x(column), grid.x(column + 1) - grid.x(column)];
    if (statistic[column] === null) {
      pen.fillStyle = unknown;
      pen.fillRect(x, top, width, bottom - top);
      continue;
    }
    const barTop = Math.min(y(statistic[column]), bottom - 1);
    const [alarm, box] = [grid.cells[row * grid.columns + column], [x, barTop, width, bottom - barTop]];
    pen.fillStyle = alarm ? present : absent;
    pen.fillRect(...(alarm ? alarmBox(...box) : box));
    pen.fillStyle = ink;
    pen.fillRect(x, snap(y(threshold[column])) - 1, width, 2);
  }
  const newest = threshold.at(-1);
  if (newest !== null) label(pen, number(newest), grid.x(grid.columns) + 5, y(newest), "left", "text");
  drawTimeAxis(pen, grid, bottom, view.trace.first_time !== null);
}

function drawOccupancy(view, grid, chosenRow) {
  const rows = view.channels.length;
  // Every channel gets a pixel at least, so none is hidden.
  const rowHeight = Math.max(1, Math.min(24, Math.floor(320 / rows)));
  const margin = rowHeight < LABEL_HEIGHT ? 6 : 0;
  const axis = rows > 4; // else the one above is near enough
  occupancy.style.height = `${rows * rowHeight + 2 * margin + (axis ? AXIS_HEIGHT : 4)}px`;
  occupancy.classList.toggle("selectable", rows > 1);
  const { pen } = clear(occupancy);
  const [unknown, present, empty] = [hatching(pen), colour("present"), colour("empty")];
  const top = (row) => margin + row * rowHeight;
  const cellHeight = rowHeight - (rowHeight > 8 ? 2 : 0);

  for (let row = 0; row < rows; row++) {
    const cells = grid.cells.subarray(row * grid.columns, (row + 1) * grid.columns);
    for (let from = view.trace.unused_columns, to = from; from < grid.columns; from = to) {
      while (cells[to] === cells[from]) to++;
      const box = [grid.x(from), top(row), grid.x(to) - grid.x(from), cellHeight];
      pen.fillStyle = cells[from] === NO_DATA ? unknown : empty;
      pen.fillRect(...box);
      if (cells[from] && cells[from] !== NO_DATA) {
        Object.assign(pen, { fillStyle: present, globalAlpha: (cells[from] / 100) ** 0.6 });
        pen.fillRect(...alarmBox(...box));
        pen.globalAlpha = 1;
      }
    }
  }

  const every = Math.ceil(LABEL_HEIGHT / rowHeight);
  for (let row = 0; row < rows; row++) {
    const chosen = row === chosenRow;
    if (!chosen && (row % every || Math.abs(row - chosenRow) < every)) continue;
    const [middle, ink] = [top(row) + cellHeight / 2, chosen && rows > 1 ? "text" : "muted"];
    label(pen, grid.names[row], grid.left - 6, middle, "right", ink);
    label(pen, percent(view.trace.totals[row]), grid.x(grid.columns) + 5, middle, "left", ink);
  }
  if (rows > 1) {
    pen.strokeStyle = colour("text");
    pen.strokeRect(grid.left - 0.5, top(chosenRow) - 0.5, grid.plotWidth + 1, cellHeight + 1);
  }
  if (axis) drawTimeAxis(pen, grid, top(rows), view.trace.first_time !== null);
  return (y) => Math.max(0, Math.min(rows - 1, Math.floor((y - margin) / rowHeight)));
}

function showReadout() {
  if (!shown) return setText(byId("readout"), "");
  const { view, grid, row, rowAt } = shown;
  const column = pointer && Math.floor(((pointer.x - grid.left) * grid.columns) / grid.plotWidth);
  let parts = [];
  if (pointer && column >= view.trace.unused_columns && column < grid.columns) {
    const at = pointer.canvas === occupancy ? rowAt(pointer.y) : row;
    const cell = grid.cells[at * grid.columns + column];
    const state = cell === 0 ? "absent" : cell === 100 ? "present" : `${cell}% present`;
    parts = [grid.describe(grid.start + column * grid.step), view.channels[at].channel, cell === NO_DATA ? "unknown" : state];
    if (at === row && cell !== NO_DATA) parts.push(`sum ${number(view.trace.statistic[column])}`);
  } else if (view.trace.epochs_per_column > 1) {
    const span = view.epoch_s ? duration(grid.step) : `${grid.step} epochs`;
    parts = [`A column is ${span}; its bar is the peak`];
  }
  setText(byId("readout"), parts.filter(Boolean).join(" · "));
}

export function showCharts(view, row) {
  const surface = clear(sums);
  shown = null;
  if (view.trace) {
    const grid = layOut(view, surface.width, surface.pen);
    drawSums(view, grid, row, surface);
    shown = { view, grid, row, rowAt: drawOccupancy(view, grid, row) };
  } else {
    label(surface.pen, "No decision yet", surface.width / 2, surface.height / 2, "center");
    clear(occupancy);
  }
  showReadout();
}

export function onChannelPicked(pick) {
  occupancy.addEventListener("click", (event) => {
    if (shown) pick(shown.view.channels[shown.rowAt(event.offsetY)].channel);
  });
}

for (const canvas of [sums, occupancy]) {
  for (const type of ["pointermove", "pointerdown", "pointerleave"]) {
    canvas.addEventListener(type, (event) => {
      pointer = type === "pointerleave" ? null : { canvas, x: event.offsetX, y: event.offsetY };
      showReadout();
    });
  }
}

// Two canvases that share a time axis: the sum of one channel, and the occupancy of all.

import { bytes, clear, colour, hatching, label, snap } from "./canvas.js";
import { choose } from "./choices.js";
import { byId, fillSelect, setText } from "./dom.js";
import { duration, number, percent } from "./format.js";
import { SLOTS, moment, timeTicks } from "./time.js";

const [NO_DATA, NOT_DECIDED] = [255, 254];
const AXIS_HEIGHT = 20;
const RIGHT_MARGIN = 42;
const LABEL_HEIGHT = 14;

const sums = byId("sums");
const occupancy = byId("occupancy");

let shown = null; // what was last drawn, for the pointer
let pointer = null;

// On a narrow screen a column may fall between two pixels; an alarm must show all the same.
function alarmBox(x, y, width, height) {
  const pixel = 1 / devicePixelRatio;
  return width ? [x, y, width, height] : [x - pixel, y, pixel, height];
}

function shortened(pen, text, width) {
  if (pen.measureText(text).width <= width) return text;
  const letters = [...text];
  while (letters.length && pen.measureText(`${letters.join("")}…`).width > width) letters.pop();
  return `${letters.join("")}…`;
}

function layOut(view, width, pen) {
  const names = view.rows.map((row) => (width < 600 ? row.brief : row.title));
  const widest = Math.max(...names.map((name) => pen.measureText(name).width));
  const left = Math.ceil(Math.min(Math.max(34, widest + 8), width / 2.7));
  const plotWidth = width - left - RIGHT_MARGIN;
  const x = (column) => snap(left + (column * plotWidth) / SLOTS);
  return { names, left, plotWidth, x, cells: bytes(view.trace.occupancy) };
}

function drawTimeAxis(pen, grid, top, window) {
  for (const [time, text] of timeTicks(window, grid.plotWidth / 72)) {
    const x = grid.x((SLOTS * (time - window.start)) / window.span_s);
    label(pen, text, x, top + 13, "center");
    pen.fillRect(x, top, 1, 4);
  }
}

function drawSums(view, grid, row, { pen, height }) {
  const { statistic, threshold } = view.trace;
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
  for (let column = 0; column < SLOTS; column++) {
    const [x, width, cell] = [grid.x(column), grid.x(column + 1) - grid.x(column), grid.cells[row * SLOTS + column]];
    pen.fillStyle = unknown;
    if (cell === NO_DATA) pen.fillRect(x, top, width, bottom - top);
    if (statistic[column] === null) continue;
    const barTop = Math.min(y(statistic[column]), bottom - 1);
    const box = [x, barTop, width, bottom - barTop];
    pen.fillStyle = cell ? present : absent;
    pen.fillRect(...(cell ? alarmBox(...box) : box));
    pen.fillStyle = ink;
    pen.fillRect(x, snap(y(threshold[column])) - 1, width, 2);
  }
  const newest = threshold.findLast((value) => value !== null);
  if (newest !== undefined) label(pen, number(newest), grid.x(SLOTS) + 5, y(newest), "left", "text");
  drawTimeAxis(pen, grid, bottom, view.window);
}

function drawOccupancy(view, grid, chosenRow) {
  const rows = view.rows.length;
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
    const cells = grid.cells.subarray(row * SLOTS, (row + 1) * SLOTS);
    for (let from = 0, to = from; from < SLOTS; from = to) {
      while (cells[to] === cells[from]) to++;
      if (cells[from] === NOT_DECIDED) continue;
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
    label(pen, shortened(pen, grid.names[row], grid.left - 7), grid.left - 6, middle, "right", ink);
    label(pen, percent(view.trace.totals[row]), grid.x(SLOTS) + 5, middle, "left", ink);
  }
  if (rows > 1) {
    pen.strokeStyle = colour("text");
    pen.strokeRect(grid.left - 0.5, top(chosenRow) - 0.5, grid.plotWidth + 1, cellHeight + 1);
  }
  if (axis) drawTimeAxis(pen, grid, top(rows), view.window);
  return (y) => Math.max(0, Math.min(rows - 1, Math.floor((y - margin) / rowHeight)));
}

function showReadout() {
  if (!shown) return setText(byId("readout"), "");
  const { view, grid, row, rowAt } = shown;
  const column = pointer && Math.floor(((pointer.x - grid.left) * SLOTS) / grid.plotWidth);
  const { window } = view;
  const step = window.span_s / SLOTS;
  const at = pointer?.canvas === occupancy ? rowAt(pointer.y) : row;
  const cell = pointer && column >= 0 && column < SLOTS ? grid.cells[at * SLOTS + column] : NOT_DECIDED;
  let parts = [];
  if (cell !== NOT_DECIDED) {
    const state = { 0: "absent", 100: "present", [NO_DATA]: "unknown" }[cell] ?? `${cell}% present`;
    parts = [moment(window, window.start + column * step), view.rows.length > 1 && view.rows[at].title, state];
    if (at === row && cell !== NO_DATA) parts.push(`sum ${number(view.trace.statistic[column])}`);
  } else if (step > (view.epoch_s ?? window.epoch_s) * 1.001) {
    const span = window.clock === "epochs" ? `${Math.round(step / window.epoch_s)} epochs` : duration(step);
    parts = [`A column is ${span}; its bar is the peak`];
  }
  setText(byId("readout"), parts.filter(Boolean).join(" · "));
}

export function showCharts(view, channel) {
  const [surface, row, several] = [clear(sums), view.trace?.row, view.rows.length > 1];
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
  byId("channel").hidden = !several;
  const options = [["", "Follow activity"], ...view.rows.map(({ id, title }) => [id, title])];
  fillSelect(byId("channel"), options, view.rows[row]?.id === channel ? channel : "");
  const title = view.rows[row]?.id === "band" && !several ? null : view.rows[row]?.title;
  setText(byId("sums-title"), `Sum against threshold${title ? `, ${title}` : ""}`);
}

byId("channel").addEventListener("change", ({ target }) => choose({ channel: target.value }));
occupancy.addEventListener("click", ({ offsetY }) => {
  if (shown?.view.rows.length > 1) choose({ channel: shown.view.rows[shown.rowAt(offsetY)].id });
});

for (const canvas of [sums, occupancy]) {
  for (const type of ["pointermove", "pointerdown", "pointerleave"]) {
    canvas.addEventListener(type, (event) => {
      pointer = type === "pointerleave" ? null : { canvas, x: event.offsetX, y: event.offsetY };
      showReadout();
    });
  }
}

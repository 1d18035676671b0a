// Draws one band: its spectrum, and under that its waterfall with the newest row on top.

import { clamp, clear, colour, label, labelRoom, multiples, roundStep, snap } from "./canvas.js";
import { hertz } from "./format.js";
import { SLOTS, timeTicks } from "./time.js";

const SPECTRUM_SHARE = 0.25;
const AXIS_HEIGHT = 20;
const KEY_WIDTH = 4;
const LEAST_RANGE_DB = 20;
const [LEAST_BOX, LEAST_TIGHT_BOX] = [8, 5];
const CROWD = 2; // boxes that one would run into
const NEWEST_S = 0.5; // long enough to hold a spectrum of every node
// Summed evidence begins to glow at the first number of standard deviations, and is full at the second.
const GLOW = [1, 5];
const FULL_GLOW = 0.6; // of the shades; the brighter ones are left to strong signals
// Lightness rises all the way, and no shade is the orange of the boxes.
const SHADES = [[9, 16, 40], [24, 52, 116], [24, 116, 168], [52, 186, 170], [190, 232, 120], [255, 255, 235]];

function shade(share) {
  const at = clamp(share, 0, 1) * (SHADES.length - 1);
  const index = Math.min(Math.floor(at), SHADES.length - 2);
  return SHADES[index].map((from, part) => from + (SHADES[index + 1][part] - from) * (at - index));
}

// The visible levels, on a grid no finer than the screen. Cells that merge keep their peak.
function gather(data, plot) {
  const binHz = (data.high_hz - data.low_hz) / data.bins;
  const first = clamp(Math.floor((plot.low - data.low_hz) / binHz), 0, data.bins - 1);
  const last = clamp(Math.ceil((plot.high - data.low_hz) / binHz), first + 1, data.bins);
  const columns = Math.max(1, Math.min(last - first, Math.floor(plot.width * devicePixelRatio)));
  const rows = Math.max(1, Math.min(SLOTS, Math.floor((plot.height - plot.top) * devicePixelRatio)));
  const columnOf = Uint16Array.from({ length: last - first }, (_, bin) => ((bin + 0.5) * columns) / (last - first));
  const rowOf = (time) => (rows * (plot.window.end - time)) / plot.window.span_s;
  const cells = new Uint8Array(rows * columns);
  for (const [slot, levels] of data.rows) {
    const from = Math.floor(rowOf((slot + 1) * data.slot_s) + 0.01);
    const to = Math.max(from + 1, Math.floor(rowOf(slot * data.slot_s) + 0.01));
    for (let row = Math.max(0, from); row < Math.min(rows, to); row++) {
      for (let bin = first; bin < last; bin++) {
        const at = row * columns + columnOf[bin - first];
        if (levels[bin] > cells[at]) cells[at] = levels[bin];
      }
    }
  }
  const [left, right] = [first, last].map((bin) => plot.x(data.low_hz + bin * binHz));
  const toDecibels = (level) => (level ? data.base_db + level * data.step_db : null);
  // In dB, over `count` rows from `from` on.
  const peaks = (from, count) => {
    const most = new Uint8Array(columns);
    for (let index = from; index < Math.min(rows, from + count); index++) {
      for (let column = 0, at = index * columns; column < columns; column++, at++) {
        if (cells[at] > most[column]) most[column] = cells[at];
      }
    }
    return Array.from(most, toDecibels);
  };
  const floor = Array(columns).fill(data.floor_db ? null : 0);
  data.floor_db?.slice(first, last).forEach((level, bin) => {
    if (level !== null) floor[columnOf[bin]] = Math.max(floor[columnOf[bin]] ?? level, level);
  });
  const newest = Math.floor(cells.findIndex((level) => level > 0) / columns);
  return { cells, rows, columns, left, right, floor, newest, peaks, toDecibels };
}

// From just under the quietest cells to the loudest, in steps that keep the colours steady.
function levelRange(grid) {
  const counts = new Uint32Array(256);
  for (let at = 0; at < grid.cells.length; at++) counts[grid.cells[at]]++;
  let rest = 0.05 * (grid.cells.length - counts[0]);
  const quiet = counts.findIndex((count, level) => level && count && (rest -= count) <= 0);
  if (quiet < 0) return [0, LEAST_RANGE_DB];
  const low = 2 * Math.floor(grid.toDecibels(quiet) / 2) - 2;
  const span = grid.toDecibels(counts.findLastIndex(Boolean)) + 1 - low;
  return [low, low + Math.max(LEAST_RANGE_DB, 5 * Math.ceil(span / 5))];
}

function drawCells(pen, plot, grid, evidence, [low, high]) {
  const palette = new Uint8ClampedArray(4 * 256);
  for (let step = 1; step < 256; step++) palette.set([...shade((step - 1) / 254), 255], 4 * step);
  const steps = (shareOf) => Uint8Array.from({ length: 256 }, (_, level) => level && 1 + 254 * clamp(shareOf(level), 0, 1));
  const heard = steps((level) => (grid.toDecibels(level) - low) / (high - low));
  const summed = evidence && steps((level) => FULL_GLOW * Math.min(1, (evidence.toDecibels(level) - GLOW[0]) / (GLOW[1] - GLOW[0])));
  const [pixels, image] = [new Uint32Array(palette.buffer), new ImageData(grid.columns, grid.rows)];
  const target = new Uint32Array(image.data.buffer);
  for (let at = 0; at < target.length; at++) target[at] = pixels[Math.max(heard[grid.cells[at]], summed ? summed[evidence.cells[at]] : 0)];
  const tile = Object.assign(document.createElement("canvas"), { width: grid.columns, height: grid.rows });
  tile.getContext("2d").putImageData(image, 0, 0);
  pen.imageSmoothingEnabled = false;
  pen.drawImage(tile, grid.left, plot.top, grid.right - grid.left, plot.height - plot.top);
}

function drawSpectrum(pen, plot, grid, [low, high], levels) {
  const bottom = plot.top - AXIS_HEIGHT;
  const y = (level) => bottom - (bottom - 2) * clamp((level - low) / (high - low), 0, 1);
  const x = (column) => grid.left + ((column + 0.5) * (grid.right - grid.left)) / grid.columns;
  const stroke = (values, name, lineWidth, dashes = []) => {
    pen.beginPath();
    values.forEach((value, column) => value !== null && pen[values[column - 1] == null ? "moveTo" : "lineTo"](x(column), y(value)));
    Object.assign(pen, { strokeStyle: colour(name), lineWidth });
    pen.setLineDash(dashes);
    pen.stroke();
    pen.setLineDash([]);
  };
  const marks = multiples(roundStep(((high - low) * 22) / bottom), low, high).filter((level) => y(level) > 6);
  pen.fillStyle = colour("line");
  for (const level of marks) pen.fillRect(0, snap(y(level)), plot.width, 1);
  stroke(grid.peaks(0, grid.rows), "peak", 1);
  stroke(levels, "trace", 1.3);
  stroke(grid.floor, "text", 1, [4, 3]);

  // The level axis doubles as the key to the waterfall's colours.
  const key = pen.createLinearGradient(0, y(low), 0, y(high));
  SHADES.forEach((parts, index) => key.addColorStop(index / (SHADES.length - 1), `rgb(${parts})`));
  pen.fillStyle = key;
  pen.fillRect(0, y(high), KEY_WIDTH, bottom - y(high));
  for (const level of marks) {
    const text = level === marks.at(-1) ? `${level} dB` : `${level}`;
    label(pen, text, KEY_WIDTH + 3, Math.min(y(level), bottom - 5), "left", "muted", "card");
  }
}

function drawFrequencyAxis(pen, plot, lines) {
  const bottom = plot.top - AXIS_HEIGHT;
  const size = Math.max(Math.abs(plot.low), Math.abs(plot.high));
  const unit = size >= 1e9 ? 1e9 : size >= 1e6 ? 1e6 : size >= 1e3 ? 1e3 : 1;
  const step = roundStep(((plot.high - plot.low) * 56) / plot.width);
  const decimals = clamp(Math.ceil(Math.log10(unit / step) - 1e-9), 0, 9);
  for (const hz of multiples(step, plot.low, plot.high)) {
    const [x, text] = [snap(plot.x(hz)), (hz / unit).toFixed(decimals)];
    const half = pen.measureText(text).width / 2;
    if (x < half || x > plot.width - half) continue;
    label(pen, text, x, plot.top - 9, "center");
    pen.fillRect(x, plot.top - 3, 1, 3);
  }
  pen.fillStyle = colour("warn");
  for (const x of lines.map(plot.x)) pen.fill(new Path2D(`M${x} ${bottom - 3}l4 7h-8z`));
}

// A box stands a little outside its signal, so as not to hide it. Among others it fits tightly,
// and is left out if it is then too small to have an inside.
function placeBoxes(plot, transmissions) {
  const boxes = [];
  for (const each of transmissions) {
    const [low, high] = [each.low_hz ?? plot.low, each.high_hz ?? plot.high];
    const end = each.state === "ongoing" ? plot.window.now : each.end;
    if (high < plot.low || low > plot.high || end < plot.window.start || each.start > plot.window.end) continue;
    const across = [Math.max(plot.x(low), 4), Math.min(plot.x(high), plot.width - 4)];
    const down = [Math.max(plot.y(end), plot.top - 9), Math.min(plot.y(each.start), plot.height + 9)];
    const boxed = (marginOf) => {
      const [[x, width], [y, height]] = [across, down].map(([from, to]) => {
        const margin = marginOf(to - from);
        return [Math.round(from - margin) + 0.5, Math.round(to - from + 2 * margin)];
      });
      return { x, y, width, height, transmission: each };
    };
    boxes.push({ ...boxed((size) => Math.max(3, (LEAST_BOX - size) / 2)), tight: boxed(() => 0) });
  }
  const meet = (a, b) => a !== b && a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
  return boxes.map((box) => {
    if (boxes.filter((other) => meet(box, other)).length < CROWD) return box;
    return { ...box.tight, crowded: true, tiny: Math.min(box.tight.width, box.tight.height) < LEAST_TIGHT_BOX };
  });
}

function drawBoxes(pen, plot, boxes, selected) {
  pen.save();
  pen.beginPath();
  for (const { x, y, width } of boxes.filter((box) => !box.tiny && box.transmission.hops < 2)) if (y + 2 <= plot.top) pen.rect(x, 0, width, plot.top - AXIS_HEIGHT);
  Object.assign(pen, { fillStyle: colour("present"), globalAlpha: 0.16 });
  pen.fill();
  pen.globalAlpha = 1;
  pen.clip(new Path2D(`M0 ${plot.top}H${plot.width}V${plot.height}H0z`));
  for (const { x, y, width, height, transmission, crowded, tiny } of boxes) {
    const chosen = transmission.id === selected;
    if (tiny && !chosen) continue;
    pen.setLineDash(transmission.hops > 1 ? [1, 3] : transmission.lone ? [3, 3] : []);
    Object.assign(pen, { strokeStyle: colour(chosen ? "glow" : "box"), lineWidth: chosen ? 2 : crowded ? 0.8 : 1.2 });
    pen.strokeRect(x, y, width, height);
  }
  pen.restore();
}

function drawLabels(pen, plot, boxes, selected) {
  const room = labelRoom();
  const put = (text, x, y, name) => {
    const width = pen.measureText(text).width;
    const fits = x >= 0 && x + width <= plot.width && y > plot.top + 6 && y < plot.height - 6;
    if (fits && room(x, y - 7, width, 14)) label(pen, text, x, y, "left", name, "night");
  };
  for (const [time, text] of timeTicks(plot.window, (plot.height - plot.top) / 56)) {
    put(text, 7, plot.y(time), "dusk");
    pen.fillStyle = colour("dusk");
    pen.fillRect(0, snap(plot.y(time)), 4, 1);
  }
  const box = boxes.find(({ transmission }) => transmission.id === selected && transmission.center_hz !== null);
  if (box) {
    const text = hertz(box.transmission.center_hz, box.transmission.bandwidth_hz);
    const [width, right] = [pen.measureText(text).width, box.x + box.width + 5];
    put(text, right + width <= plot.width ? right : box.x - 5 - width, Math.max(box.y, plot.top) + 8, "glow");
  }
}

// Returns how many transmissions got no box, and a function that tells what is at a point: its
// time, frequency and level, and the transmission there.
export function drawBand(canvas, { data, range: [low, high], window, transmissions, selected, lines, pointer }) {
  const { pen, width, height } = clear(canvas);
  const top = Math.round(height * SPECTRUM_SHARE) + AXIS_HEIGHT;
  const plot = {
    width, height, top, low, high, window,
    x: (hz) => (width * (hz - low)) / (high - low),
    y: (time) => top + ((height - top) * (window.end - time)) / window.span_s,
  };
  const grid = gather(data, plot);
  const evidence = data.evidence && gather(data.evidence, plot);
  const range = levelRange(grid);
  const rowAt = (y) => Math.floor((grid.rows * (y - top)) / (height - top));
  const levelsAt = (point) => {
    if (point?.y >= top) return grid.peaks(rowAt(point.y), 1);
    return grid.peaks(Math.max(0, grid.newest), Math.ceil((NEWEST_S * grid.rows) / window.span_s));
  };
  pen.fillStyle = colour("night");
  pen.fillRect(0, top, width, height - top);
  drawCells(pen, plot, grid, evidence, range);
  drawSpectrum(pen, plot, grid, range, levelsAt(pointer));
  drawFrequencyAxis(pen, plot, lines);
  const boxes = placeBoxes(plot, transmissions);
  drawBoxes(pen, plot, boxes, selected);
  drawLabels(pen, plot, boxes, selected);

  const at = ({ x, y }, reach = 3) => {
    const away = (box) => Math.max(0, box.x - x, x - box.x - box.width, box.y - y, y - box.y - box.height);
    const near = boxes.filter((box) => y >= top && away(box) <= reach);
    const column = Math.floor((grid.columns * (x - grid.left)) / (grid.right - grid.left));
    return {
      hz: low + ((high - low) * x) / width,
      time: y >= top ? window.end - (window.span_s * (y - top)) / (height - top) : null,
      level: levelsAt({ y })[column] ?? null,
      evidence: y >= top ? evidence?.peaks(rowAt(y), 1)[column] : null,
      transmission: near.sort((a, b) => away(a) - away(b) || a.width * a.height - b.width * b.height)[0]?.transmission,
    };
  };
  return { at, unboxed: boxes.filter((box) => box.tiny).length };
}

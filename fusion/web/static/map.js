// The map: the receivers, and where a transmitter is. It is in web Mercator, as tiles are.

import { clamp, clear, colour, label, labelRoom, multiples, roundStep, snap } from "./canvas.js";
import { byId, fillList, setText } from "./dom.js";
import { area, hertz, inWords, metres, sentence } from "./format.js";
import { onGestures, onZoomButtons } from "./gestures.js";
import { dated } from "./time.js";

const EQUATOR_M = 40_075_017;
const MARGIN = 34;
const ONE_PLACE_WIDTH_M = 200; // of the view, when all stands within a metre
const REGION_REACH = 0.5; // how far a region may widen the view on each side, in widths of the network
const MOST_NAMED = 60;
const [TILE, DEEPEST_TILE, MOST_TILES] = [256, 18, 200];

const canvas = byId("map");
const tiles = new Map();
let scene = null;
let camera = null; // its centre in the unit square, and pixels for that square's side
let moved = false; // by the user, whose view is then left alone

// Longitudes are taken within half a turn of `near`, so that the date line splits nothing.
function project(lat, lon, near) {
  const x = lon / 360 + 0.5;
  const y = 0.5 - Math.asinh(Math.tan((clamp(lat, -85, 85) * Math.PI) / 180)) / (2 * Math.PI);
  return [x - Math.round(x - (near / 360 + 0.5)), y];
}

const sideM = (y) => EQUATOR_M / Math.cosh(2 * Math.PI * (0.5 - y));

const bounds = (points) => [0, 1].map((axis) => points.reduce(
  ([least, most], point) => [Math.min(least, point[axis]), Math.max(most, point[axis])], [Infinity, -Infinity]));
const extent = (box) => Math.max(...box.map(([least, most]) => most - least));
const onePlace = (box) => !(extent(box) * sideM(box[1][0]) > 1);

// What the view must hold. A vast region is cut off, or the receivers would shrink to a dot.
function framed() {
  const places = [...scene.nodes, ...scene.marks].map((each) => each.point);
  const box = bounds(places);
  const reach = REGION_REACH * extent(box);
  const near = (point) => point.map((value, axis) => clamp(value, box[axis][0] - reach, box[axis][1] + reach));
  const outline = scene.rings.flat();
  return [...places, ...scene.emitters.map((each) => each.point), ...(onePlace(box) ? outline : outline.map(near)), ...(scene.best ? [scene.best] : [])];
}

// The view stays while it holds everything and wastes little, so that a new fix does not shake it.
function fit(points, width, height) {
  const box = bounds(points);
  const [[left, right], [top, bottom]] = box;
  const [x, y] = [(left + right) / 2, (top + bottom) / 2];
  const scale = onePlace(box) ? (width * sideM(y)) / ONE_PLACE_WIDTH_M
    : Math.min((width - 2 * MARGIN) / (right - left), (height - 2 * MARGIN) / (bottom - top));
  const holds = (from, to, middle, size) => Math.max(middle - from, to - middle) * camera.scale < size / 2 - 8;
  const good = camera && camera.scale > scale / 1.6 && holds(left, right, camera.x, width) && holds(top, bottom, camera.y, height);
  return good ? camera : { x, y, scale };
}

function tile(url) {
  if (!tiles.has(url)) {
    if (tiles.size >= MOST_TILES) tiles.delete(tiles.keys().next().value);
    // Public tile servers ask to know which site calls them.
    tiles.set(url, Object.assign(new Image(), { referrerPolicy: "origin", onload: draw, src: url }));
  }
  return tiles.get(url);
}

function drawTiles(pen, toScreen, width, height) {
  const zoom = clamp(Math.round(Math.log2(camera.scale / TILE)), 0, DEEPEST_TILE);
  const count = 2 ** zoom;
  const within = (middle, size) => multiples(1, Math.floor((middle - size / 2 / camera.scale) * count), (middle + size / 2 / camera.scale) * count);
  for (const y of within(camera.y, height).filter((row) => row >= 0 && row < count)) {
    for (const x of within(camera.x, width)) {
      const image = tile(scene.tiles.replace("{z}", zoom).replace("{x}", ((x % count) + count) % count).replace("{y}", y));
      const [[left, top], [right, bottom]] = [0, 1].map((step) => toScreen([(x + step) / count, (y + step) / count]).map(snap));
      if (image.naturalWidth) pen.drawImage(image, left, top, right - left, bottom - top);
    }
  }
}

function drawGrid(pen, [x, y], step, width, height) {
  pen.fillStyle = colour("line");
  for (const dx of multiples(step, -x, width - x)) pen.fillRect(snap(x + dx), 0, 1, height);
  for (const dy of multiples(step, -y, height - y)) pen.fillRect(0, snap(y + dy), width, 1);
}

function drawRegion(pen, toScreen) {
  const path = new Path2D();
  for (const ring of scene.rings) {
    ring.forEach((point, index) => path[index ? "lineTo" : "moveTo"](...toScreen(point)));
    path.closePath();
  }
  Object.assign(pen, { fillStyle: colour("present"), strokeStyle: colour("present"), lineWidth: 1.5, globalAlpha: 0.2 });
  pen.fill(path, "evenodd");
  pen.globalAlpha = 1;
  pen.stroke(path);
}

function drawMarks(pen, toScreen, width, height, room) {
  const [ink, paper, idle] = ["trace", "card", "hatch"].map(colour);
  const [nodes, marks, emitters] = [scene.nodes, scene.marks, scene.emitters].map((places) => places
    .map((place) => ({ ...place, at: toScreen(place.point) }))
    .filter(({ at: [x, y] }) => x > 0 && x < width && y > 0 && y < height));
  const radius = nodes.length > MOST_NAMED ? 2 : 4.5;
  for (const { at, heard, up } of nodes) {
    pen.beginPath();
    pen.arc(...at, radius, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: heard ? ink : paper, strokeStyle: up || heard ? ink : idle, lineWidth: radius / 2.5 });
    pen.fill();
    pen.stroke();
  }
  for (const { at: [x, y], chosen } of emitters) {
    const half = chosen ? 6 : 3.5;
    pen.fillStyle = colour("good");
    pen.fillRect(x - half, y - half, 2 * half, 2 * half);
    room(x - half, y - half, 2 * half, 2 * half);
  }
  pen.fillStyle = colour("text");
  for (const { at: [x, y] } of marks) pen.fill(new Path2D(`M${x} ${y - 6}l5 6l-5 6l-5-6z`));
  for (const { at: [x, y] } of nodes.length > MOST_NAMED ? [] : [...nodes, ...marks]) room(x - 5, y - 5, 10, 10);
  if (scene.best) {
    const [x, y] = toScreen(scene.best);
    room(x - 7, y - 7, 14, 14);
    for (const [name, lineWidth] of [["card", 5], ["present", 2.5]]) {
      Object.assign(pen, { strokeStyle: colour(name), lineWidth, lineCap: "round" });
      pen.stroke(new Path2D(`M${x - 5} ${y - 5}l10 10m0-10l-10 10`));
    }
  }
  for (const { id, at: [x, y], chosen } of [...marks, ...(nodes.length > MOST_NAMED ? [] : nodes), ...emitters]) {
    const text = id.length > 18 ? `${id.slice(0, 17)}…` : id;
    const size = pen.measureText(text).width;
    const spot = [[x + 8, y], [x - 8 - size, y], [x - size / 2, y - 13], [x - size / 2, y + 13]]
      .find(([left, middle]) => left > 0 && left + size < width && room(left, middle - 6, size, 12));
    if (spot) label(pen, text, ...spot, "left", chosen === undefined ? "text" : "good", "land");
  }
}

function draw() {
  if (!scene || !canvas.clientWidth) return;
  const { pen, width, height } = clear(canvas);
  const points = framed();
  if (!moved) camera = fit(points, width, height);
  const toScreen = ([x, y]) => [width / 2 + (x - camera.x) * camera.scale, height / 2 + (y - camera.y) * camera.scale];
  const pixelM = sideM(camera.y) / camera.scale;
  const barM = roundStep(44 * pixelM);
  const [bar, room] = [barM / pixelM, labelRoom()];
  drawGrid(pen, toScreen(points[0]), bar, width, height);
  if (scene.tiles) drawTiles(pen, toScreen, width, height);
  drawRegion(pen, toScreen);
  room(8, height - 30, bar + 4, 24);
  drawMarks(pen, toScreen, width, height, room);
  for (const [name, lineWidth] of [["land", 4], ["text", 1.5]]) {
    Object.assign(pen, { strokeStyle: colour(name), lineWidth });
    pen.stroke(new Path2D(`M10 ${height - 14}v5h${bar}v-5M${width - 14} 38v-15m-4 5l4-5l4 5`));
  }
  label(pen, metres(barM), 10 + bar / 2, height - 19, "center", "text", "land");
  label(pen, "N", width - 14, 14, "center", "text", "land");
  canvas.setAttribute("aria-label", `A map of the receivers, whose scale bar is ${metres(barM)}`);
}

function caption(transmission, view) {
  if (!transmission) return "No transmission has been located yet.";
  const { location, center_hz: center, bandwidth_hz: bandwidth, start } = transmission;
  const which = `${center === null ? "The transmission" : hertz(center, bandwidth)} at ${dated(view.window, start)}`;
  if (!location) return `${which} has no location, which takes three receivers on its band, with positions.`;
  return location.area_m2 === null ? `${which} could not be located.` : `${which}: 9 times in 10 within these ${area(location.area_m2)}.`;
}

export function showMap(view, transmission, emitters) {
  const location = transmission?.location;
  const now = view.nodes.filter((node) => node.position).map((node) => [node.id, node.position]);
  const placed = [...new Map([...now, ...Object.entries(transmission?.positions ?? {})])];
  const up = new Set(view.nodes.filter((node) => node.state === "reporting").map((node) => node.id));
  const near = (placed[0] ?? view.backdrop.marks[0])?.[1][1] ?? location?.lon ?? null;
  byId("place").hidden = near === null;
  if (near === null) return;
  const region = location?.region;
  const polygons = !region ? [] : region.type === "Polygon" ? [region.coordinates] : region.coordinates;
  const heard = new Set(location?.heard_by ?? transmission?.heard_by);
  scene = {
    nodes: placed.map(([id, position]) => ({ id, point: project(...position, near), heard: heard.has(id), up: up.has(id) })),
    rings: polygons.flat().map((ring) => ring.map(([lon, lat]) => project(lat, lon, near))),
    best: location?.lat == null ? null : project(location.lat, location.lon, near),
    emitters: emitters.list.filter((each) => each.lat !== null).map((each) => ({
      id: each.name ?? `#${each.emitter}`, point: project(each.lat, each.lon, near), chosen: each.emitter === emitters.chosen?.emitter,
    })),
    tiles: view.backdrop.tiles,
    marks: view.backdrop.marks.map(([id, position]) => ({ id, point: project(...position, near) })),
  };
  draw();
  setText(byId("fix"), caption(transmission, view));
  fillList(byId("doubts"), (location?.flags ?? []).map((flag) => sentence(inWords(flag, view.location_advice))));
  setText(byId("credit"), view.backdrop.credit ?? "");
}

function look(factor, { x, y }, [dx, dy] = [0, 0]) {
  if (!camera) return;
  const scale = clamp(camera.scale * factor, TILE, 2 ** 34);
  const shift = (offset, drag) => offset / camera.scale - (offset + drag) / scale;
  camera = { scale, x: camera.x + shift(x - canvas.clientWidth / 2, dx), y: clamp(camera.y + shift(y - canvas.clientHeight / 2, dy), 0, 1) };
  moved = true;
  draw();
}

function reset() {
  [camera, moved] = [null, false];
  draw();
}

onGestures(canvas, { zoom: look, drag: (dx, dy) => look(1, { x: 0, y: 0 }, [dx, dy]) });
onZoomButtons(byId("map-zoom"), canvas, { zoom: look, reset });

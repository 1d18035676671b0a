// What all the drawings share.

const colours = new Map();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => colours.clear());

export function colour(name) {
  if (!colours.has(name)) colours.set(name, getComputedStyle(document.body).getPropertyValue(`--${name}`).trim());
  return colours.get(name);
}

export const snap = (x) => Math.round(x * devicePixelRatio) / devicePixelRatio;
export const clamp = (value, least, most) => Math.max(least, Math.min(most, value));
export const bytes = (base64) => Uint8Array.from(atob(base64), (char) => char.charCodeAt(0));

export function clear(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  return { pen, width, height };
}

// A halo keeps text legible over a picture.
export function label(pen, text, x, y, align, name = "muted", halo = null) {
  Object.assign(pen, { textAlign: align, fillStyle: colour(name) });
  if (halo) {
    Object.assign(pen, { strokeStyle: colour(halo), lineWidth: 3 });
    pen.strokeText(text, x, y);
  }
  pen.fillText(text, x, y);
}

export function hatching(pen) {
  const tile = Object.assign(document.createElement("canvas"), { width: 6, height: 6 });
  const tilePen = tile.getContext("2d");
  tilePen.fillStyle = colour("hatch");
  for (let step = 0; step < 6; step++) tilePen.fillRect(step, 5 - step, 1, 1);
  return pen.createPattern(tile, "repeat");
}

// The smallest of 1, 2, 5, 10, 20 and so on that is at least `least`.
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * (1 - 1e-9));
}

export function multiples(step, from, to) {
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.max(0, Math.floor(to / step) - first + 1) }, (_, n) => (first + n) * step);
}

// Returns a function that takes room for a label, and says whether that room was free.
export function labelRoom() {
  const taken = [];
  return (x, y, width, height) => {
    const free = taken.every(([l, t, r, b]) => x >= r || x + width <= l || y >= b || y + height <= t);
    if (free) taken.push([x, y, x + width, y + height]);
    return free;
  };
}

export const NONE = "–";

export const count = (n) => n.toLocaleString("en");
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
export const decibels = (value) => (value === null ? NONE : `${value.toFixed(1)} dB`);

export function number(value) {
  if (value === null) return NONE;
  if (value >= 1e6) return value.toExponential(1).replace("+", "");
  return value >= 100 ? count(Math.round(value)) : value.toFixed(1);
}

export function percent(ratio) {
  if (ratio === null) return NONE;
  return `${(100 * ratio).toFixed(ratio > 0 && ratio < 0.0995 ? 1 : 0)}%`;
}

export function duration(seconds) {
  const size = Math.abs(seconds);
  if (size < 0.9995) return `${Number((seconds * 1000).toFixed(size < 0.01 ? 1 : 0))} ms`;
  if (size < 120) return `${Number(seconds.toFixed(size < 10 ? 1 : 0))} s`;
  if (size < 7200) return `${Math.round(seconds / 60)} min`;
  return size < 172800 ? `${(seconds / 3600).toFixed(1)} h` : `${Math.round(seconds / 86400)} d`;
}

// Fine enough to show a tenth of `detail`, or else three digits.
export function hertz(value, detail = null) {
  const size = Math.max(Math.abs(value), 1);
  const power = Math.min(Math.floor(Math.log10(size) / 3), 3);
  const step = detail ? detail / 10 : size / 100;
  const decimals = Math.min(Math.max(3 * power - Math.floor(Math.log10(step)), 0), 3 * power);
  return `${Number((value / 1000 ** power).toFixed(decimals))} ${["", "k", "M", "G"][power]}Hz`;
}

// To about a tenth of the width; but a crystal is not good for more than kilohertz.
export const centre = (each) => hertz(each.center_hz, Math.max(each.bandwidth_hz ?? 0, Math.min(Math.abs(each.center_hz) / 5e3, 1e4)));

export function hertzRange(low, high) {
  const [from, to] = [low, high].map((value) => hertz(value, (high - low) / 10).split(" "));
  return `${from[1] === to[1] ? from[0] : from.join(" ")} to ${to.join(" ")}`;
}

export const metres = (value) => (value < 1000 ? `${Number(value.toPrecision(2))} m` : `${count(value / 1000)} km`);

export function area(squareMetres) {
  const [scale, unit] = squareMetres < 1e4 ? [1, "m²"] : squareMetres < 1e7 ? [1e4, "ha"] : [1e6, "km²"];
  return `${count(Number((squareMetres / scale).toPrecision(2)))} ${unit}`;
}

// Such as "a, b and c". `total` counts those that `names` leaves out as well.
export function some(names, total = names.length, most = 3) {
  const shown = names.slice(0, total === most + 1 ? total : most);
  const last = total > shown.length ? `${count(total - shown.length)} more` : shown.pop();
  return shown.length ? `${shown.join(", ")} and ${last}` : (last ?? "");
}

export const inWords = (flag, advice) => (Object.hasOwn(advice, flag) ? advice[flag] : flag.replaceAll("_", " "));

export const NONE = "–";

export const count = (n) => n.toLocaleString("en");
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
export const channelName = (label) => label ?? "whole band";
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

export const timeOfDay = (unixTime) => new Date(unixTime * 1000).toISOString().slice(11, 19);

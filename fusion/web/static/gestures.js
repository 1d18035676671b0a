// Mouse and fingers on a canvas. A plain wheel is left to scroll the page.

const TAP_PIXELS = 5;

export function onGestures(canvas, { drag, zoom, tap = () => {}, point = () => {} }) {
  const fingers = new Map();
  let travelled = 0;
  const place = (event) => ({ x: event.offsetX, y: event.offsetY });
  const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, place(event));
    travelled = fingers.size > 1 ? Infinity : 0;
    point(place(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    const [before, now] = [fingers.get(event.pointerId), place(event)];
    if (!before) return point(now);
    const other = [...fingers.values()].find((finger) => finger !== before);
    fingers.set(event.pointerId, now);
    travelled += distance(before, now);
    if (other) zoom(Math.max(1, distance(now, other)) / Math.max(1, distance(before, other)), other);
    else drag(now.x - before.x, now.y - before.y);
  });
  canvas.addEventListener("pointerup", (event) => {
    if (fingers.delete(event.pointerId) && travelled < TAP_PIXELS) tap(place(event));
  });
  canvas.addEventListener("pointercancel", (event) => fingers.delete(event.pointerId));
  canvas.addEventListener("pointerleave", () => point(null));
  canvas.addEventListener("dblclick", (event) => zoom(2, place(event)));
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoom(2 ** (-Math.sign(event.deltaY) * Math.min(0.5, Math.abs(event.deltaY) / 50)), place(event));
  }, { passive: false });
}

// A group of buttons whose values are factors; 0 shows everything again.
export function onZoomButtons(group, canvas, { zoom, reset }) {
  group.addEventListener("click", ({ target }) => {
    if (target.value === "0") reset();
    else if (target.value) zoom(Number(target.value), { x: canvas.clientWidth / 2, y: canvas.clientHeight / 2 });
  });
}

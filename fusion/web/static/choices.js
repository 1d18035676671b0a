// What the user has chosen stands in the address, so that a link or a reload keeps it.

const TIMEOUT_MS = 4000;

const all = () => new URLSearchParams(location.hash.slice(1));
export const chosen = (name) => all().get(name);

// A value of null takes a choice back.
export function choose(changes) {
  const choices = all();
  for (const [name, value] of Object.entries(changes)) {
    if (value === null || value === "") choices.delete(name);
    else choices.set(name, value);
  }
  location.replace(`#${choices}`);
}

export function address(route, query) {
  const given = Object.entries(query).filter(([, value]) => value !== null);
  return new URL(`${route}?${new URLSearchParams(given)}`, location.origin + location.pathname);
}

export async function tell(route, record) {
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(record) };
  const response = await fetch(address(route, {}), { ...request, signal: AbortSignal.timeout(2 * TIMEOUT_MS) });
  if (!response.ok) throw new Error((await response.text()).trim());
}

export async function ask(route, query) {
  const response = await fetch(address(route, query), { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw Object.assign(new Error(response.statusText), { status: response.status });
  return response.json();
}

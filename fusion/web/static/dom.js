// Everything from the server goes into the page through setText, so names stay text.

export const byId = (id) => document.getElementById(id);

// Text that has not changed is left alone, so that a selection survives.
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export const fromTemplate = (id) => () => byId(id).content.firstElementChild.cloneNode(true);

// Give `parent` one child for each item, reusing those that it has.
export function fill(parent, items, create, update) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length) parent.append(create());
  items.forEach((item, index) => update(parent.children[index], item));
}

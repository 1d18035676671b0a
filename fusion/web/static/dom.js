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

export const fillList = (list, texts) => fill(list, texts, () => document.createElement("li"), setText);

// `options` holds pairs of value and text.
export function fillSelect(select, options, value) {
  fill(select, options, () => new Option(), (option, [key, text]) => {
    if (option.getAttribute("value") !== key) option.value = key;
    setText(option, text);
  });
  // Setting it again would disturb a list that is open.
  const shown = `${options.length} ${value}`;
  if (select.dataset.shown !== shown) [select.dataset.shown, select.value] = [shown, value];
}

// Gives each element that has one of these classes its text.
export function setTexts(parent, texts) {
  for (const [name, text] of Object.entries(texts)) setText(parent.querySelector(`.${name}`), text);
}

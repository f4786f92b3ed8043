// Building the page. Strings only ever become text nodes, so a name from the wire cannot become markup.

export const byId = (id) => document.getElementById(id);

export const element = (tag, attributes = {}, ...children) => built(document.createElement(tag), attributes, children);
export const graphic = (tag, attributes = {}, ...children) =>
  built(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function built(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Change only what differs, and in place, so that selected text, focus, a click and open menus survive an update. */
export function fill(parent, children) {
  children.forEach((child, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) update(old, child);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

function update(old, fresh) {
  if (old.nodeName !== fresh.nodeName || old.nodeType !== Node.ELEMENT_NODE) return old.replaceWith(fresh);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  fill(old, [...fresh.childNodes]);
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Offer `[value, label]` choices, keeping the user's if it is still there. Returns the chosen index, or -1. */
export function offer(select, choices) {
  const chosen = select.value;
  fill(select, choices.map(([value, label]) => element("option", { value }, label)));
  const index = Math.max(choices.findIndex(([value]) => String(value) === chosen), 0);
  if (select.selectedIndex !== index) select.selectedIndex = index;
  select.hidden = choices.length === 0;
  return select.selectedIndex;
}

export const offerNames = (select, names) => offer(select, names.map((name) => [name, name]));

// Building the page. Strings only ever become text nodes, so a name from the wire cannot become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Replace only the children that differ, so that selected text, focus and open menus survive an update. */
export function fill(parent, children) {
  children.forEach((child, index) => {
    const old = parent.children[index];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastElementChild.remove();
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

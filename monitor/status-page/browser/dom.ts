// Every string reaches the page through here, as text.

export type Child = Node | string | false | undefined;

/** Whatever is invisible or reorders its neighbours, but for the joiners that scripts and emoji need. */
const UNPRINTABLE = /([\p{Cc}\p{Zl}\p{Zp}]|(?![\u200c\u200d])\p{Cf})/u;

export function byId<T extends HTMLElement = HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

export function element(tag: string, attributes: Record<string, string>, ...children: Child[]): HTMLElement {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.flatMap(toNodes));
  return made;
}

/** Changes only what differs, so that focus and selected text outlast a refresh. */
export function fill(parent: Element, ...children: Child[]): void {
  patch(parent, children.flatMap(toNodes));
}

/** Sets a line of text, and its colour. */
export function say(id: string, tone: string, text: string): void {
  byId(id).className = tone;
  fill(byId(id), text);
}

/** For elements that `fill` may replace. The listener is given the attribute's value. */
export function onClick(attribute: string, listener: (value: string) => void): void {
  document.addEventListener("click", ({ target }) => {
    const value = (target as Element).closest(`[${attribute}]`)?.getAttribute(attribute);
    if (typeof value === "string") listener(value);
  });
}

export function table(headings: readonly (readonly [string, string?])[], rows: readonly Child[][]): HTMLElement {
  const classOf = (column: number): Record<string, string> => ({ class: headings[column]?.[1] ?? "" });
  const head = headings.map(([title], column) => element("th", { scope: "col", ...classOf(column) }, title));
  const body = rows.map((cells) =>
    element("tr", {}, ...cells.map((cell, column) => element("td", classOf(column), cell))),
  );
  return element("table", {}, element("thead", {}, element("tr", {}, ...head)), element("tbody", {}, ...body));
}

export function badge(label: string, tone: string): HTMLElement {
  return element("span", { class: `badge ${tone}` }, label);
}

/** An escape is marked, so that it cannot be mistaken for a name that is spelt with a backslash. */
function toNodes(child: Child): Node[] {
  if (!child) return [];
  if (typeof child !== "string") return [child];
  return child.split(UNPRINTABLE).flatMap((piece, index): Node[] => {
    if (index % 2 === 0) return piece ? [new Text(piece)] : [];
    const digits = (piece.codePointAt(0) ?? 0).toString(16).padStart(4, "0");
    return [element("span", { class: "escape" }, digits.length > 4 ? `\\u{${digits}}` : `\\u${digits}`)];
  });
}

function patch(parent: Node, wanted: Node[]): void {
  for (const extra of [...parent.childNodes].slice(wanted.length)) extra.remove();
  for (const [index, node] of wanted.entries()) {
    const present = parent.childNodes[index];
    if (!present) parent.appendChild(node);
    else if (present.cloneNode().isEqualNode(node.cloneNode())) patch(present, [...node.childNodes]);
    else present.replaceWith(node);
  }
}

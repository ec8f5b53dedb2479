// Building and updating elements. Text only ever becomes text nodes, never markup.

const SVG_TAGS = ["svg", "path", "line", "text"];
const EVENTS = ["click", "input", "change", "keydown"];
const [DOUBLE_TAP_MS, DOUBLE_TAP_PIXELS] = [500, 30];

/** @type {WeakMap<EventTarget, Attributes>} */
const handlers = new WeakMap();

/**
 * An attribute that is a function handles the event of its name.
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 * @returns {Element}
 */
export function h(tag, attributes = {}, ...children) {
  const element = SVG_TAGS.includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") handlers.set(element, attributes);
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : String(value));
  }
  element.append(...nodes(children));
  return element;
}

/**
 * @param {Child} child
 * @returns {Node[]}
 */
export function nodes(child) {
  if (Array.isArray(child)) return child.flatMap(nodes);
  if (child instanceof Node) return [child];
  return child || child === 0 ? [new Text(String(child))] : [];
}

/** @param {string} name */
export const icon = (name) => h("ha-icon", { icon: `mdi:${name}`, "aria-hidden": "true" });

/** @type {(kind: string, name: string, text: Child) => Element} */
export const tag = (kind, name, text) => h("span", { class: `tag ${kind}` }, icon(name), h("span", {}, text));

/**
 * Without `click` it is disabled, but keeps the focus.
 * @type {(text: Child, click: (() => unknown) | false | undefined, attributes?: Attributes) => Element}
 */
export const action = (text, click, attributes) =>
  h("button", { class: "action", click, "aria-disabled": !click && "true", ...attributes }, text);

/** @type {(text: string, checked: boolean, toggle: () => void) => Element} */
export const checkbox = (text, checked, toggle) =>
  h("label", { class: "check" }, h("input", { type: "checkbox", checked, change: toggle }), text);

/**
 * Swallows the second click of a double click on a button. The first has redrawn the card, so the second
 * would hit whatever has taken the button's place, or undo a toggle.
 * @param {Element} root
 */
function ignoreSecondClicks(root) {
  /** @type {MouseEvent | undefined} */
  let pressed;
  let isTouch = false;
  /** @type {(first: MouseEvent, next: MouseEvent) => boolean} */
  const isDoubleTap = (first, next) =>
    next.timeStamp - first.timeStamp < DOUBLE_TAP_MS &&
    Math.hypot(next.clientX - first.clientX, next.clientY - first.clientY) < DOUBLE_TAP_PIXELS;
  root.addEventListener("pointerdown", (event) => (isTouch = Object(event).pointerType === "touch"));
  root.addEventListener("click", (event) => {
    // The keyboard's clicks have a count of 0. Not every browser counts taps.
    if (!(event instanceof MouseEvent) || !event.detail) return;
    if (pressed && (event.detail > 1 || (isTouch && isDoubleTap(pressed, event)))) {
      event.preventDefault();
      event.stopImmediatePropagation();
    } else pressed = event.composedPath().some((target) => target instanceof HTMLButtonElement) ? event : undefined;
  });
}

/**
 * Passes the events below an element to their handlers, and then redraws.
 * @param {Element} root
 * @param {() => void} redraw
 */
export function listen(root, redraw) {
  ignoreSecondClicks(root);
  for (const name of EVENTS) {
    root.addEventListener(name, (event) => {
      const handle = event
        .composedPath()
        .map((target) => handlers.get(target)?.[name])
        .find(Boolean);
      if (typeof handle !== "function") return;
      handle(event);
      redraw();
    });
  }
}

/**
 * Makes an element equal to a new one in place.
 * @type {(node: Element, next: Element) => void}
 */
export function update(node, next) {
  for (const name of node.getAttributeNames()) {
    if (!next.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  handlers.set(node, handlers.get(next) ?? {});
  if (node instanceof HTMLInputElement && next instanceof HTMLInputElement) {
    if (node.type === "text" && node.value !== next.value) node.value = next.value;
    node.checked = next.checked;
  }
  morph(node, [...next.childNodes]);
}

/** @param {Node} node */
const kindOf = (node) => `${node.nodeName} ${node instanceof Element ? node.getAttribute("data-key") : ""}`;

/**
 * Makes a parent's children equal to new ones in place, so that focus and scrolling stay.
 * An element with a `data-key` never turns into one with another.
 * @param {Element} parent
 * @param {Node[]} children
 */
export function morph(parent, children) {
  /** @type {Map<string, ChildNode[]>} */
  const old = new Map();
  for (const node of parent.childNodes) old.set(kindOf(node), [...(old.get(kindOf(node)) ?? []), node]);
  const pairs = children.map((next) => ({ next, node: old.get(kindOf(next))?.shift() }));
  for (const unused of [...old.values()].flat()) unused.remove();
  let place = parent.firstChild;
  for (const { next, node } of pairs) {
    if (node instanceof Element && next instanceof Element) update(node, next);
    else if (node && node.nodeValue !== next.nodeValue) node.nodeValue = next.nodeValue;
    if (node && node === place) place = node.nextSibling;
    else parent.insertBefore(node ?? next, place);
  }
}

/** @type {(name: string, text: string, type: string) => void} */
export function download(name, text, type) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type }));
  link.download = name.replace(/[^\p{L}\p{N}.]+/gu, "-");
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

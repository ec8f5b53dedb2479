// A piece of the card that is redrawn alone, when an entity that it shows has changed.

import { Device } from "./device.js";
import { update } from "./dom.js";

/**
 * Returns an element with a `data-key` that is unique in the card.
 * @typedef {(device: (layout: Layout) => Device) => Element} Render
 */

export class Part {
  /** @type {Map<string, State | undefined>} */
  #watched = new Map();
  #render;

  /** @param {Render} render */
  constructor(render) {
    this.#render = render;
  }

  /** @param {Hass} hass */
  render(hass) {
    this.#watched = new Map();
    return this.#render((layout) => new Device(hass, layout, this.#watched));
  }

  /**
   * Returns whether it had to be redrawn.
   * @type {(hass: Hass, root: Element) => boolean}
   */
  follow(hass, root) {
    for (const [entityId, state] of this.#watched) {
      if (hass.states[entityId] === state) continue;
      const next = this.render(hass);
      const shown = root.querySelector(`[data-key="${next.getAttribute("data-key")}"]`);
      if (shown) update(shown, next);
      return true;
    }
    return false;
  }
}

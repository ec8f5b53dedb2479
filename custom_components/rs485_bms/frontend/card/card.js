// The card: which packs it shows, in which view, and when it redraws.

/** @import { Device } from "./device.js" */
/** @import { Render } from "./part.js" */
import { Details } from "./details.js";
import { messageOf } from "./device.js";
import { h, listen, morph, nodes } from "./dom.js";
import { Incidents } from "./incidents.js";
import { Part } from "./part.js";
import { SETTINGS_STYLES } from "./settings/styles.js";
import { SettingsView } from "./settings/view.js";
import { setLanguage, t } from "./strings.js";
import { STYLES } from "./styles.js";
import { bank, row } from "./summary.js";

// Packs report one after another, and painting costs more than all else. So many ms lie between two paintings.
const PAUSE = 1000;
// What else than its entities the card's text depends on.
/** @type {(keyof Hass)[]} */
const CONTEXT = ["language", "locale", "localize", "formatEntityState", "config", "devices", "connected"];

/**
 * The form of the visual editor.
 * @param {string} language
 */
export function configForm(language) {
  setLanguage(language);
  return {
    schema: [
      { name: "title", selector: { text: {} } },
      { name: "device_id", selector: { device: { filter: { integration: "rs485_bms" } } } },
    ],
    /** @param {{ name: string }} field */
    computeLabel: ({ name }) => t(name === "title" ? "title" : "device"),
    /** @param {{ name: string }} field */
    computeHelper: ({ name }) => (name === "title" ? undefined : t("deviceHelp")),
  };
}

export class Card {
  packCount = 0;
  /** @type {Hass | undefined} */
  #hass;
  /** @type {Config} */
  #config = {};
  /** @type {BusLayout[] | undefined} */
  #buses;
  /** @type {string | undefined} */
  #error;
  #asking = false;
  #pause = 0;
  #width = 360;
  #inSettings = false;
  /** @type {Part[]} */
  #parts = [];
  /** @type {Set<string>} */
  #toggled = new Set();
  /** @type {Map<string, Details>} */
  #details = new Map();
  #body = h("div", { class: "body" });
  #redraw = () => this.#draw();
  #incidents = new Incidents(this.#redraw);
  #settings = new SettingsView(this.#body, this.#redraw, () => this.#config);

  /** @param {ShadowRoot} root */
  constructor(root) {
    root.replaceChildren(h("style", {}, STYLES, SETTINGS_STYLES), h("ha-card", {}, this.#body));
    listen(this.#body, this.#redraw);
    new ResizeObserver(() => {
      const width = this.#body.clientWidth;
      if (!width || width === this.#width) return;
      this.#width = width;
      requestAnimationFrame(this.#redraw);
    }).observe(this.#body);
  }

  /** @param {Config} config */
  set config(config) {
    this.#config = config;
    this.#draw();
  }

  /** @param {Hass} hass */
  set hass(hass) {
    const old = this.#hass;
    this.#hass = hass;
    if (hass.entities !== old?.entities || hass.devices !== old?.devices || (hass.connected && !old.connected)) {
      this.#askForLayout(hass);
    }
    if (CONTEXT.some((key) => hass[key] !== old?.[key])) this.#draw();
    else if (!this.#pause) this.#follow();
  }

  // Shows a change at once, and those that come right after it together.
  #follow() {
    const hass = this.#hass;
    const changed = this.#parts.filter((part) => hass && part.follow(hass, this.#body));
    this.#pause = changed.length && !this.#inSettings ? setTimeout(() => this.#follow(), PAUSE) : 0;
  }

  /**
   * Asks again if the registries changed while it waited.
   * @param {Hass} hass
   */
  async #askForLayout(hass) {
    if (this.#asking) return;
    this.#asking = true;
    const before = JSON.stringify([this.#buses, this.#error]);
    try {
      const isNew = !this.#buses;
      this.#buses = await hass.callWS({ type: "rs485_bms/layout" });
      if (isNew && this.#settings.takeOver()) this.#inSettings = true;
      this.#error = undefined;
    } catch (error) {
      this.#error = Object(error).code === "unknown_command" ? t("noPacks") : messageOf(error);
    }
    this.#asking = false;
    if (JSON.stringify([this.#buses, this.#error]) !== before) this.#draw();
    const now = this.#hass;
    if (now && (hass.entities !== now.entities || hass.devices !== now.devices)) this.#askForLayout(now);
  }

  #draw() {
    const hass = this.#hass;
    if (!hass) return;
    setLanguage(hass.language);
    clearTimeout(this.#pause);
    this.#pause = 0;
    this.#parts = [];
    const { title, device_id: only } = this.#config;
    const combined = (this.#buses ?? []).filter((layout) => layout.buses && (!only || only === layout.device_id));
    const itsBuses = combined.flatMap((layout) => layout.buses);
    const buses = (this.#buses ?? [])
      // The buses of a combined battery come right below it.
      .toSorted((a, b) => Number(itsBuses.includes(b.entry_id)) - Number(itsBuses.includes(a.entry_id)))
      .map((layout) => {
        const whole = !only || only === layout.device_id || itsBuses.includes(layout.entry_id);
        const packs = layout.packs.filter((pack) => whole || pack.device_id === only);
        return { bus: whole ? layout : packs[0], packs };
      })
      .filter(({ packs }) => packs.length);
    this.packCount = buses.flatMap(({ packs }) => packs).length;
    const note = this.#buses ? t(only ? "noDevice" : "noPacks") : this.#error;
    morph(
      this.#body,
      nodes([
        h(
          "div",
          { class: "top", "data-key": "top" },
          title && h("h1", {}, String(title)),
          buses.length > 0 && this.#views(),
        ),
        !buses.length && !combined.length && note && h("p", { class: "empty quiet" }, note),
        this.#inSettings
          ? buses.length > 0 &&
            this.#part(hass, (device) =>
              this.#settings.render(
                buses.map(({ bus, packs }) => ({ bus: device(bus), packs: packs.map(device) })),
                this.#width,
              ),
            )
          : [
              this.#part(hass, (device) =>
                this.#incidents.recent(
                  buses.flatMap(({ packs }) => packs.map(device)),
                  this.#width - 48,
                ),
              ),
              combined.map((battery) => this.#overview(hass, battery, [])),
              buses.map(({ bus, packs }) => this.#overview(hass, bus, packs)),
            ],
      ]),
    );
  }

  /** @type {(hass: Hass, render: Render) => Element} */
  #part(hass, render) {
    const part = new Part(render);
    this.#parts.push(part);
    return part.render(hass);
  }

  #views() {
    /** @param {boolean} settings */
    const choice = (settings) =>
      h(
        "button",
        { "aria-pressed": String(settings === this.#inSettings), click: () => (this.#inSettings = settings) },
        t(settings ? "settings" : "overview"),
      );
    return h("span", { class: "choice" }, choice(false), choice(true));
  }

  /** @type {(hass: Hass, bus: Layout, packs: Layout[]) => Element} */
  #overview(hass, bus, packs) {
    // A lone pack is its own bank, and starts out open.
    const total = bus.entities.packs_online ? bus : (packs[0] ?? bus);
    return h(
      "section",
      { class: packs.length ? undefined : "combined" },
      this.#part(hass, (device) => bank(device(bus).name, device(total))),
      packs.map((pack) => this.#part(hass, (device) => this.#pack(device(pack)))),
    );
  }

  /** @param {Device} pack */
  #pack(pack) {
    const open = this.#toggled.has(pack.id) !== (this.packCount === 1);
    const details = this.#details.get(pack.id) ?? new Details(this.#redraw);
    this.#details.set(pack.id, details);
    const toggle = () => this.#toggled.delete(pack.id) || this.#toggled.add(pack.id);
    return h(
      "div",
      { class: "pack", "data-key": pack.id },
      row(pack, open, toggle),
      open && details.render(pack, this.#width),
    );
  }
}

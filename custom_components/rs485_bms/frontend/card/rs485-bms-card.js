// The card: which packs it shows, in which view, and when it redraws.

import { Details } from "./details.js";
import { Device, messageOf } from "./device.js";
import { h, listen, morph, nodes } from "./dom.js";
import { SETTINGS_STYLES } from "./settings/styles.js";
import { SettingsView } from "./settings/view.js";
import { setLanguage, t } from "./strings.js";
import { STYLES } from "./styles.js";
import { bank, row } from "./summary.js";

const TAG = "rs485-bms-card";
// What else than its entities the card's text depends on.
/** @type {(keyof Hass)[]} */
const CONTEXT = ["language", "locale", "localize", "formatEntityState", "config", "devices"];

// The editor and the picker ask for words before any card has been given the user's language.
function followFrontend() {
  setLanguage(Object(document.querySelector("home-assistant")).hass?.language ?? "en");
}

class Rs485BmsCard extends HTMLElement {
  /** @type {Hass | undefined} */
  #hass;
  /** @type {{ title?: string, device_id?: string }} */
  #config = {};
  /** @type {BusLayout[] | undefined} */
  #buses;
  /** @type {string | undefined} */
  #error;
  #asking = false;
  #width = 360;
  #packCount = 0;
  #inSettings = false;
  /** @type {Set<string>} */
  #watched = new Set();
  /** @type {Set<string>} */
  #toggled = new Set();
  /** @type {Map<string, Details>} */
  #details = new Map();
  #body = h("div", { class: "body" });
  #redraw = () => this.#draw();
  #settings = new SettingsView(this.#body, this.#redraw, () => this.#config);

  static getStubConfig() {
    return {};
  }

  static getConfigForm() {
    followFrontend();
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

  constructor() {
    super();
    this.attachShadow({ mode: "open" }).append(h("style", {}, STYLES, SETTINGS_STYLES), h("ha-card", {}, this.#body));
    listen(this.#body, this.#redraw);
    new ResizeObserver(() => {
      const width = this.#body.clientWidth;
      if (!width || width === this.#width) return;
      this.#width = width;
      requestAnimationFrame(this.#redraw);
    }).observe(this.#body);
  }

  /** @param {Record<string, unknown>} config */
  setConfig(config) {
    for (const key of ["title", "device_id"]) {
      if (typeof (config[key] ?? "") === "object") throw new Error(t("badConfig", { key }));
    }
    this.#config = config;
    this.#draw();
  }

  getCardSize() {
    return 4 + this.#packCount;
  }

  getGridOptions() {
    return { columns: 12, min_columns: 9 };
  }

  /** @param {Hass} hass */
  set hass(hass) {
    const old = this.#hass;
    this.#hass = hass;
    if (hass.entities !== old?.entities || hass.devices !== old?.devices || (hass.connected && !old.connected)) {
      this.#askForLayout(hass);
    }
    if (
      CONTEXT.some((key) => hass[key] !== old?.[key]) ||
      [...this.#watched].some((entityId) => hass.states[entityId] !== old?.states[entityId])
    ) {
      this.#draw();
    }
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
    this.#watched.clear();
    const { title, device_id: only } = this.#config;
    /** @param {Layout} layout */
    const device = (layout) => new Device(hass, layout, this.#watched);
    const buses = (this.#buses ?? [])
      .map((layout) => {
        const whole = !only || only === layout.device_id;
        const packs = layout.packs.filter((pack) => whole || pack.device_id === only).map(device);
        return { bus: whole ? device(layout) : packs[0], packs };
      })
      .filter(({ packs }) => packs.length);
    this.#packCount = buses.flatMap(({ packs }) => packs).length;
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
        !buses.length && note && h("p", { class: "empty quiet" }, note),
        this.#inSettings
          ? buses.length > 0 && this.#settings.render(buses, this.#width)
          : buses.map(({ bus, packs }) => this.#overview(bus, packs)),
      ]),
    );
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

  /** @type {(bus: Device, packs: Device[]) => Element} */
  #overview(bus, packs) {
    // A lone pack is its own bank, and starts out open.
    const total = bus.entities.packs_online ? bus : packs[0];
    return h(
      "section",
      {},
      bank(bus.name, total),
      packs.map((pack) => this.#pack(pack)),
    );
  }

  /** @param {Device} pack */
  #pack(pack) {
    const open = this.#toggled.has(pack.id) !== (this.#packCount === 1);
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

// The frontend replaces the element registry as it starts, and would not find an earlier card.
customElements.whenDefined("home-assistant").then(() => {
  if (customElements.get(TAG)) return;
  customElements.define(TAG, Rs485BmsCard);
  window.customCards ??= [];
  window.customCards.push({
    type: TAG,
    name: "RS485 BMS",
    preview: true,
    get description() {
      followFrontend();
      return t("description");
    },
  });
});

// The card: which packs it shows, when it redraws, and what taps do.

import { details } from "./details.js";
import { Device } from "./device.js";
import { h, morph } from "./dom.js";
import { Log } from "./log.js";
import { T } from "./strings.js";
import { STYLES } from "./styles.js";
import { bank, isThere, row } from "./summary.js";

const TAG = "rs485-bms-card";
// What else than its entities the card's text depends on.
const CONTEXT = ["locale", "localize", "formatEntityState", "config", "devices"];

class Rs485BmsCard extends HTMLElement {
  #hass;
  #config = {};
  #buses;
  #error;
  #asking = false;
  #watched = new Set();
  #packs = new Map();
  #toggled = new Set();
  #logs = new Map();
  #body = h("div", { class: "body" });

  static getStubConfig() {
    return {};
  }

  static getConfigForm() {
    return {
      schema: [
        { name: "title", selector: { text: {} } },
        { name: "device_id", selector: { device: { filter: { integration: "rs485_bms" } } } },
      ],
      computeLabel: ({ name }) => (name === "title" ? T.title : T.device),
      computeHelper: ({ name }) => (name === "title" ? undefined : T.deviceHelp),
    };
  }

  constructor() {
    super();
    this.attachShadow({ mode: "open" }).append(h("style", {}, STYLES), h("ha-card", {}, this.#body));
    this.#body.addEventListener("click", (event) => this.#tap(event.target.closest("button")));
  }

  setConfig(config) {
    for (const key of ["title", "device_id"]) {
      if (typeof (config[key] ?? "") === "object") throw new Error(T.badConfig(key));
    }
    this.#config = config;
    this.#draw();
  }

  getCardSize() {
    return 3 + this.#packs.size;
  }

  getGridOptions() {
    return { columns: 12, min_columns: 9 };
  }

  set hass(hass) {
    const old = this.#hass;
    this.#hass = hass;
    if (hass.entities !== old?.entities || hass.devices !== old?.devices || (hass.connected && !old.connected)) {
      this.#askForLayout();
    }
    if (
      CONTEXT.some((key) => hass[key] !== old?.[key]) ||
      [...this.#watched].some((entityId) => hass.states[entityId] !== old.states[entityId])
    ) {
      this.#draw();
    }
  }

  // Asks again if the registries changed while it waited.
  async #askForLayout() {
    if (this.#asking) return;
    this.#asking = true;
    const before = JSON.stringify([this.#buses, this.#error]);
    let asked;
    do {
      asked = this.#hass;
      try {
        [this.#buses, this.#error] = [await asked.callWS({ type: "rs485_bms/layout" }), undefined];
      } catch (error) {
        this.#error = error.code === "unknown_command" ? T.noPacks : error.message;
      }
    } while (asked.entities !== this.#hass.entities || asked.devices !== this.#hass.devices);
    this.#asking = false;
    if (JSON.stringify([this.#buses, this.#error]) !== before) this.#draw();
  }

  #tap(button) {
    if (!button || button.hasAttribute("aria-disabled")) return;
    const { entity: entityId, action, pack } = button.dataset;
    if (entityId) {
      this.dispatchEvent(new CustomEvent("hass-more-info", { detail: { entityId }, bubbles: true, composed: true }));
      return;
    }
    if (action !== "toggle") this.#logs.get(pack).act(action, this.#packs.get(pack));
    else if (!this.#toggled.delete(pack)) this.#toggled.add(pack);
    this.#draw();
  }

  #draw() {
    if (!this.#hass) return;
    this.#watched.clear();
    this.#packs.clear();
    const { title, device_id: only } = this.#config;
    const sections = (this.#buses ?? []).map((bus) => this.#bus(bus, only)).filter(Boolean);
    const note = this.#buses ? (only ? T.noDevice : T.noPacks) : this.#error;
    const empty = !sections.length && note && h("p", { class: "empty quiet" }, note);
    morph(this.#body, [title && h("h1", {}, String(title)), ...sections, empty].filter(Boolean));
  }

  #bus(layout, only) {
    const whole = !only || only === layout.device_id;
    const device = (each) => new Device(this.#hass, each, this.#watched);
    const packs = layout.packs.filter((pack) => whole || pack.device_id === only).map(device);
    if (!packs.length) return undefined;
    // A lone pack is its own bank, and starts out open.
    const total = whole && layout.entities.packs_online ? device(layout) : packs[0];
    const alone = packs.length === 1 && (only || this.#buses.length === 1);
    const name = whole ? device(layout).name : total.name;
    return h("section", {}, bank(name, total), packs.map((pack) => this.#pack(pack, Boolean(alone))));
  }

  #pack(pack, openAtFirst) {
    this.#packs.set(pack.id, pack);
    const open = this.#toggled.has(pack.id) !== openAtFirst;
    if (!this.#logs.has(pack.id)) this.#logs.set(pack.id, new Log(() => this.#draw()));
    const inside = open && [
      isThere(pack) ? details(pack) : h("p", { class: "quiet" }, T.noAnswer),
      (pack.entities.fetch_log || pack.entities.log_status) && this.#logs.get(pack.id).render(pack),
    ];
    return h("div", { class: "pack" }, row(pack, open), inside && h("div", { class: "inside" }, inside));
  }
}

// The frontend replaces the element registry as it starts, and would not find an earlier card.
customElements.whenDefined("home-assistant").then(() => {
  if (customElements.get(TAG)) return;
  customElements.define(TAG, Rs485BmsCard);
  (window.customCards ??= []).push({ type: TAG, name: T.name, description: T.description, preview: true });
});

// The settings view: one bus at a time, with its notices, its form, its backups and the draft.

/** @import { Device } from "../device.js" */
import { checkbox, h } from "../dom.js";
import { t } from "../strings.js";
import { Backups } from "./backups.js";
import { groupsOf } from "./catalog.js";
import { Draft } from "./draft.js";
import { differing, Form } from "./form.js";
import { note, panel } from "./panel.js";
import { Sheet } from "./sheet.js";

/**
 * Packs that have nothing to show for the same reason share a notice.
 * @param {Sheet[]} sheets
 */
function notices(sheets) {
  /** @param {Sheet} sheet */
  const why = ({ info, hasSettings }) => info && !hasSettings && (info.error ?? info.why_none ?? t("noSettingsYet"));
  const locked = sheets.find((sheet) => sheet.hasSettings)?.info?.locked ?? sheets[0].info?.locked;
  return [
    locked && note("gone", "lock", [h("b", {}, t("readOnly")), locked]),
    [...new Set(sheets.map(why))].filter(Boolean).map((text) => {
      const names = sheets.filter((sheet) => why(sheet) === text).map(({ pack }) => pack.name);
      return note("gone", "information", [h("b", {}, names.join(", ")), text]);
    }),
  ];
}

/**
 * The views with a draft or a write under way, and where each was shown.
 * @type {Map<SettingsView, string>}
 */
const unfinished = new Map();

export class SettingsView {
  /** @type {Map<string, { sheet: Sheet, backups: Backups }>} */
  #packs = new Map();
  /** @type {Map<string, Draft>} */
  #drafts = new Map();
  /** @type {string | undefined} */
  #chosen;
  #onlyOdd = false;
  #root;
  #config;

  /**
   * @param {Element} root
   * @param {() => void} redraw
   * @param {() => object} config
   */
  constructor(root, redraw, config) {
    this.#root = root;
    this.#config = config;
    /** @param {string} [focus] */
    this.redraw = (focus) => {
      redraw();
      const target = focus && root.querySelector(focus);
      if (!(target instanceof HTMLElement)) return;
      target.focus({ preventScroll: true });
      if (target instanceof HTMLInputElement) target.scrollIntoView({ block: "center" });
    };
  }

  get #place() {
    return JSON.stringify([location.pathname, this.#config()]);
  }

  /**
   * Home Assistant builds its cards anew after a lost connection. Goes on with what the card in this place
   * has left unfinished, and tells whether there was any.
   */
  takeOver() {
    const [old] = [...unfinished].find(([view, place]) => place === this.#place && !view.#root.isConnected) ?? [];
    if (!old) return false;
    unfinished.delete(old);
    [this.#packs, this.#drafts, this.#chosen, this.#onlyOdd] = [old.#packs, old.#drafts, old.#chosen, old.#onlyOdd];
    [old.#packs, old.#drafts] = [new Map(), new Map()];
    for (const { sheet } of this.#packs.values()) sheet.redraw = this.redraw;
    for (const draft of this.#drafts.values()) draft.redraw = this.redraw;
    return true;
  }

  /** @type {(pack: Device, draft: Draft) => { sheet: Sheet, backups: Backups }} */
  #pack(pack, draft) {
    const sheet = this.#packs.get(pack.id)?.sheet ?? new Sheet(pack, this.redraw);
    const parts = this.#packs.get(pack.id) ?? { sheet, backups: new Backups(sheet, draft) };
    this.#packs.set(pack.id, parts);
    sheet.follow(pack);
    return parts;
  }

  /** @type {(buses: { bus: Device, packs: Device[] }[], width: number) => Element} */
  render(buses, width) {
    const { bus, packs } =
      buses.find((each) => each.bus.id === this.#chosen) ??
      buses.find((each) => each.packs.some((pack) => pack.settingKeys.length)) ??
      buses[0];
    this.#chosen = bus.id;
    const draft = this.#drafts.get(bus.id) ?? new Draft(this.redraw);
    this.#drafts.set(bus.id, draft);
    const parts = packs.map((pack) => this.#pack(pack, draft));
    draft.sheets = parts.map(({ sheet }) => sheet);
    if ([...this.#drafts.values()].every((each) => each.isEmpty)) unfinished.delete(this);
    else if (this.#root.isConnected) unfinished.set(this, this.#place);
    if (this.#root.isConnected) draft.follow();
    const shown = draft.sheets.filter((sheet) => sheet.hasSettings);
    const form = new Form(draft, shown, width);
    const settings = Object.assign({}, ...shown.map((sheet) => sheet.settings));
    const odd = Object.keys(settings).filter((key) => differing(shown, key).length).length;
    /** @param {{ bus: Device }} each */
    const choice = ({ bus: other }) =>
      h("button", { "aria-pressed": String(other === bus), click: () => (this.#chosen = other.id) }, other.name);
    return h(
      "section",
      { class: "settings", "data-key": "settings" },
      h(
        "div",
        { class: "intro", "data-key": "intro" },
        buses.length > 1 ? h("span", { class: "choice" }, buses.map(choice)) : h("h2", {}, bus.name),
        draft.sheets.some(({ info }) => !info) && h("p", { class: "quiet" }, t("loading")),
        notices(draft.sheets),
        shown.some(({ info }) => !info?.locked) && h("p", { class: "quiet" }, t("howTo")),
        shown.length > 1 &&
          checkbox(t("onlyOdd", { count: odd }), this.#onlyOdd, () => (this.#onlyOdd = !this.#onlyOdd)),
      ),
      h(
        "div",
        { "data-key": `form ${bus.id}` },
        groupsOf(settings).map((group) => form.group(group, this.#onlyOdd && shown.length > 1)),
      ),
      h(
        "div",
        { class: "archive", "data-key": "archive" },
        parts
          .filter(({ sheet: { info } }) => info?.settings && !info.why_none)
          .map(({ backups }) => backups.render(this.#root.isConnected)),
      ),
      panel(draft),
    );
  }
}

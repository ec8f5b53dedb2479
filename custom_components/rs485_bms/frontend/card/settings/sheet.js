// One pack in the settings view: what it holds, and what has been typed for it.

/** @import { Device } from "../device.js" */
import { plain } from "./catalog.js";

export class Sheet {
  /** @type {Answer<PackSettings> | undefined} */
  info;
  /** @type {Map<string, string>} */
  typed = new Map();
  /**
   * The settings of a backup that could not be put into the draft.
   * @type {string[]}
   */
  unrestored = [];
  /** @type {Record<string, string>} */
  refusals = {};
  /** @type {unknown[]} */
  #askedAt = [];
  #asking = false;

  /**
   * @param {Device} pack
   * @param {() => void} redraw
   */
  constructor(pack, redraw) {
    this.pack = pack;
    this.redraw = redraw;
  }

  /** @returns {Record<string, Setting | undefined>} */
  get settings() {
    return this.info?.settings ?? {};
  }

  get hasSettings() {
    return Object.keys(this.settings).length > 0;
  }

  /**
   * Asks the server again whenever one of the pack's numbers has changed, the language or the connection.
   * @param {Device} pack
   */
  follow(pack) {
    this.pack = pack;
    const { language, connected } = pack.hass;
    const now = [language, connected, pack.state("problem")?.state, ...pack.settingKeys.map((key) => pack.state(key))];
    if (this.#asking || now.every((each, n) => each === this.#askedAt[n])) return;
    this.#askedAt = now;
    this.refresh();
  }

  async refresh() {
    this.#asking = true;
    this.info = await this.pack.ask("settings");
    this.#asking = false;
    this.redraw();
  }

  /** @param {string} key */
  canChange(key) {
    return !this.info?.locked && this.settings[key]?.read_only === false;
  }

  /**
   * Returns what the pack holds, as it would be typed.
   * @param {string} key
   */
  held(key) {
    const setting = this.settings[key];
    return setting ? plain(this.pack.hass, setting, setting.value) : "";
  }

  /** @type {(key: string, text: string | undefined) => boolean} */
  isChange(key, text) {
    const typed = text?.trim().replace(",", ".");
    return Boolean(typed) && Number(typed) !== Number(this.held(key).replace(",", "."));
  }

  /** @param {Sheet} other */
  isLike(other) {
    return this.hasSettings && other.hasSettings && this.info?.kind === other.info?.kind;
  }

  /**
   * Of a pack that does not answer, only the protocol is known.
   * @param {Sheet} other
   */
  mayBeLike(other) {
    if (this.hasSettings) return this.isLike(other);
    return other.hasSettings && !this.info?.why_none && this.info?.map === other.info?.map;
  }
}

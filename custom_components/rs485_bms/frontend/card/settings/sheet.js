// One pack in the settings view: what it holds, and what has been typed for it.

/** @import { Device } from "../device.js" */
import { exact } from "./catalog.js";

/** @param {string | number | undefined} value */
export const isFilled = (value) => String(value ?? "").trim() !== "";

export class Sheet {
  /** @type {Answer<PackSettings> | undefined} */
  info;
  /**
   * Its draft: text as it was typed, or the numbers of a backup that is being restored.
   * @type {Map<string, string | number>}
   */
  typed = new Map();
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
   * Returns a value of the draft as its field shows it. Without one, that is what the pack was last read to hold.
   * @type {(key: string, value?: string | number) => string}
   */
  text(key, value = this.settings[key]?.value) {
    const setting = this.settings[key];
    return setting && typeof value === "number" ? exact(this.pack.hass, setting, value) : String(value ?? "");
  }

  /**
   * Whether a value of the draft is marked and counted: all that was typed, and what a backup seems to change.
   * That is only for show. Which values differ is decided by the server, which reads the pack for it.
   * @type {(key: string, value: string | number | undefined) => boolean}
   */
  isMarked(key, value) {
    return isFilled(value) && value !== this.settings[key]?.value;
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

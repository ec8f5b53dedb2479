// A pack's backups: listing, making, comparing, restoring, downloading and uploading them.

/** @import { Draft } from "./draft.js" */
/** @import { Sheet } from "./sheet.js" */
import { formatTime } from "../device.js";
import { action, download, h, icon, tag } from "../dom.js";
import { t } from "../strings.js";
import { inOrder, withUnit } from "./catalog.js";
import { FreshRead } from "./fresh-read.js";
import { line, note } from "./panel.js";

// Just over what the server takes, which is enough for it to say that a file is too large.
const MOST_BYTES = 64_001;

/** @param {File} file */
async function encode(file) {
  const bytes = new Uint8Array(await file.slice(0, MOST_BYTES).arrayBuffer());
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}

export class Backups {
  #open = false;
  #busy = false;
  /** @type {unknown} */
  #listedAt;
  /** @type {Backup[] | undefined} */
  #list;
  /**
   * The open comparisons, by their backup's time.
   * @type {Map<string, FreshRead<Compared>>}
   */
  #compared = new Map();
  /** @type {{ error?: string, news?: string, leftOut?: string[] }} */
  #said = {};

  /**
   * @param {Sheet} sheet
   * @param {Draft} draft
   */
  constructor(sheet, draft) {
    this.sheet = sheet;
    this.draft = draft;
  }

  async #load() {
    /** @type {Answer<{ backups: Backup[] }>} */
    const { backups, error } = await this.sheet.pack.ask("backups");
    this.#list = backups ?? this.#list;
    if (error) this.#said = { error };
    this.sheet.redraw();
  }

  /** @type {(command: string, fields?: object) => Promise<Answer<Backup & { left_out: string[] }>>} */
  async #ask(command, fields) {
    [this.#busy, this.#said] = [true, {}];
    this.sheet.redraw();
    /** @type {Answer<Backup & { left_out: string[] }>} */
    const answer = await this.sheet.pack.ask(command, fields);
    [this.#busy, this.#said] = [false, { error: answer.error }];
    this.sheet.redraw();
    return answer;
  }

  async #make() {
    const { created, left_out: leftOut } = await this.#ask("back_up");
    const isKnown = this.#list?.some((each) => each.created === created);
    if (created) this.#said = { news: t(isKnown ? "backupSame" : "backupMade"), leftOut };
    await this.#load();
  }

  /** @type {(command: string, fields: object) => Promise<void>} */
  async #restore(command, fields) {
    const { settings } = await this.#ask(command, fields);
    if (settings) await this.draft.restore(this.sheet, settings);
  }

  /** @param {HTMLInputElement} input */
  async #upload(input) {
    const [file] = input.files ?? [];
    const content = await (file && encode(file).catch(() => ""));
    input.value = "";
    if (file) await this.#restore("open_file", { content });
  }

  /** @param {string[]} keys */
  #unread(keys = []) {
    const names = keys.map((key) => this.sheet.pack.nameOf("number", key)).join(", ");
    return keys.length > 0 && note("warning", "alert", t("unreadLeftOut", { names }));
  }

  /** @param {FreshRead<Compared>} read */
  #comparison({ answer }) {
    const { pack, settings } = this.sheet;
    if (!answer) return h("p", { class: "quiet" }, t("loading"));
    const { error, differences = {}, left_out: leftOut } = answer;
    if (error) return note("problem", "alert-circle", error);
    const lines = inOrder(settings, Object.keys(differences)).map((key) => {
      const [saved, now] = differences[key].map((value) => withUnit(pack.hass, settings[key], value));
      return line(pack.nameOf("number", key), t("thenAndNow", { saved, now }));
    });
    return [
      this.#unread(leftOut),
      lines.length ? h("ul", {}, lines) : h("p", { class: "quiet" }, t(leftOut?.length ? "restAsNow" : "sameAsNow")),
    ];
  }

  /** @type {(backup: Backup, canRestore: boolean) => Element} */
  #entry(backup, canRestore) {
    const { pack, info } = this.sheet;
    const { created, kind } = backup;
    const { same_pack: isOwn, ...contents } = backup;
    const date = formatTime(pack.hass, new Date(created), { dateStyle: "medium", timeStyle: "medium" });
    const compared = this.#compared.get(created);
    const compare = () =>
      this.#compared.delete(created) || this.#compared.set(created, new FreshRead(this.sheet, "compare", { created }));
    const save = () =>
      download(
        `${pack.name}-${created.slice(0, 19)}.json`,
        `${JSON.stringify(contents, null, 2)}\n`,
        "application/json",
      );
    return h(
      "div",
      { class: "backup", role: "group", "aria-label": `${date}, ${t(kind)}`, "data-key": created },
      h(
        "div",
        {},
        h("b", {}, date),
        h("p", { class: "quiet" }, t(kind)),
        !isOwn && tag("warning", "alert", t("otherPack")),
      ),
      h(
        "div",
        { class: "actions" },
        action(t("compare"), compare, { "aria-expanded": String(Boolean(compared)) }),
        action(t("download"), save),
        !info?.locked && action(t("restore"), canRestore && (() => this.#restore("open_backup", { created }))),
      ),
      compared && this.#comparison(compared),
    );
  }

  #contents() {
    const { info, hasSettings } = this.sheet;
    const free = hasSettings && !this.#busy && !this.draft.isBusy;
    const { error, news, leftOut } = this.#said;
    /** @param {Event} event */
    const pick = (event) => Object(event.target).closest(".actions").querySelector("input").click();
    /** @param {Event} event */
    const change = (event) => this.#upload(Object(event.target));
    return [
      h(
        "div",
        { class: "actions", "data-key": "actions" },
        info?.can_back_up && action([icon("content-save"), t("backUp")], free && (() => this.#make())),
        !info?.locked && [
          h(
            "button",
            { class: "action", click: free && pick, "aria-disabled": !free && "true" },
            icon("upload"),
            t("upload"),
          ),
          h("input", { type: "file", accept: ".json,.txt", hidden: true, change }),
        ],
      ),
      h(
        "div",
        { role: "status", "data-key": "status" },
        this.#busy && h("progress", { "aria-hidden": "true" }),
        error && note("problem", "alert-circle", error),
        news && note("fine", "check-circle", news),
        this.#unread(leftOut),
        this.#list?.length === 0 && h("p", { class: "quiet" }, t("noBackups")),
      ),
      this.#list?.map((backup) => this.#entry(backup, free)),
    ];
  }

  /** @param {boolean} isOnScreen */
  render(isOnScreen) {
    const { pack, info } = this.sheet;
    // A write makes a backup, and each answer about the settings may follow one.
    if (this.#open && this.#listedAt !== info) {
      this.#listedAt = info;
      this.#load();
    }
    // A comparison that is out of sight, or that a write is overtaking, is read anew when it is next shown.
    const isCurrent = this.#open && isOnScreen && this.draft.stage !== "writing";
    for (const { created } of this.#list ?? []) {
      if (isCurrent) this.#compared.get(created)?.follow();
      else this.#compared.get(created)?.forget();
    }
    return h(
      "div",
      { class: "backups", "data-key": pack.id },
      h(
        "button",
        { class: "opener", "aria-expanded": String(this.#open), click: () => (this.#open = !this.#open) },
        t("backupsOf", { name: pack.name }),
        h("span", { class: "chevron" }, icon("chevron-down")),
      ),
      this.#open && this.#contents(),
    );
  }
}

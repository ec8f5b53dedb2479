// A list of incidents, each in one sentence. An opened one shows its chart.

/** @import { Device } from "./device.js" */
import { cellColumns, toCsv } from "./csv.js";
import { formatTime } from "./device.js";
import { action, download, h, icon } from "./dom.js";
import { incidentChart } from "./incident-chart.js";
import { t } from "./strings.js";

// The overview shows so many at first, and none that is older than so many ms.
const [SHOWN, RECENT] = [3, 30 * 86_400_000];
// For so many ms after its moment an incident still gains readings.
const GROWS_FOR = 130_000;

/** @typedef {{ pack: Device, incident: Incident }} Entry */

/** @type {(entry: Entry, samples: Sample[]) => void} */
function save({ pack, incident }, samples) {
  const rows = samples.map(({ cell_voltages, ...values }) => ({
    pack: pack.name,
    seconds: Math.round((Date.parse(values.time) - Date.parse(incident.time)) / 100) / 10,
    ...values,
    ...cellColumns(cell_voltages),
    incident: incident.key,
  }));
  download(`${pack.name}-${incident.time.slice(0, 19)}.csv`, toCsv(rows, ["pack", "time", "seconds"]), "text/csv");
}

export class Incidents {
  /**
   * By device: the state of its sensor and the language for which they were asked.
   * @type {Map<string, { of: unknown[], incidents: Incident[] }>}
   */
  #known = new Map();
  /** @type {{ id: string, answer?: Answer<{ samples: Sample[] }> } | undefined} */
  #open;
  #showsAll = false;

  /** @param {() => void} redraw */
  constructor(redraw) {
    this.redraw = redraw;
  }

  /** @param {Device} pack */
  #of(pack) {
    const of = [pack.state("last_incident"), pack.hass.language];
    const known = this.#known.get(pack.id);
    if (!known?.of.every((each, n) => each === of[n])) {
      const asked = { of, incidents: known?.incidents ?? [] };
      this.#known.set(pack.id, asked);
      /** @type {Promise<Answer<{ incidents: Incident[] }>>} */
      const answer = pack.ask("incidents");
      answer.then(({ incidents }) => {
        asked.incidents = incidents ?? [];
        this.redraw();
      });
    }
    return (known?.incidents ?? []).map((incident) => ({ pack, incident }));
  }

  /** @param {Entry} entry */
  async #load({ pack, incident }) {
    const open = this.#open;
    const answer = await pack.ask("samples", { incident: incident.id });
    if (!open || open !== this.#open) return;
    open.answer = answer;
    const age = Date.now() - Date.parse(incident.time);
    if (age >= 0 && age < GROWS_FOR) setTimeout(() => open === this.#open && this.#load({ pack, incident }), 10_000);
    this.redraw();
  }

  /** @type {(entry: Entry, width: number, canDismiss: boolean) => Element} */
  #entry(entry, width, canDismiss) {
    const { pack, incident } = entry;
    const isOpen = this.#open?.id === incident.id;
    const toggle = () => {
      this.#open = isOpen ? undefined : { id: incident.id };
      if (!isOpen) this.#load(entry);
    };
    const { samples, error } = (isOpen && this.#open?.answer) || {};
    const day = formatTime(pack.hass, new Date(incident.time), { weekday: "short", day: "numeric", month: "short" });
    const dismiss = () => pack.ask("dismiss", { incident: incident.id });
    return h(
      "div",
      { class: `incident ${incident.story === "full" ? "gone" : "problem"}`, "data-key": incident.id },
      h(
        "button",
        { class: "sentence", click: toggle, "aria-expanded": String(isOpen) },
        icon("flash-alert"),
        h(
          "span",
          {},
          h("small", {}, day, incident.repeats > 0 && ` · ${t("repeats", { count: incident.repeats + 1 })}`),
          // A number stays on one line with its unit.
          incident.message.replace(/(?<=\d) (?=[VAВА°])/g, "\u00a0"),
        ),
        h("span", { class: "turn" }, icon("chevron-down")),
      ),
      isOpen &&
        h(
          "div",
          { class: "evidence" },
          samples
            ? incidentChart(pack.hass, incident, samples, width)
            : h("p", { class: "quiet" }, error ?? t("loading")),
        ),
      h(
        "div",
        { class: "actions" },
        samples && action([icon("download"), t("downloadCsv")], () => save(entry, samples)),
        canDismiss && action(t("dismiss"), dismiss),
      ),
    );
  }

  /**
   * Those of the last 30 days that nobody has dismissed. All packs of a silent bus have the same one.
   * @type {(packs: Device[], width: number) => Element}
   */
  recent(packs, width) {
    const entries = packs
      .filter((pack) => pack.state("last_incident")?.attributes.undismissed)
      .flatMap((pack) => this.#of(pack))
      .filter(({ incident }) => !(incident.dismissed || incident.routine))
      .filter(({ incident }) => Date.now() - Date.parse(incident.time) < RECENT)
      .filter(({ incident }, n, all) => all.findIndex((each) => each.incident.id === incident.id) === n)
      .sort((a, b) => Date.parse(b.incident.time) - Date.parse(a.incident.time));
    // The newest of each kind comes before a second one of any.
    const isFirst = entries.map(
      ({ incident }, n) => entries.findIndex((each) => each.incident.key === incident.key) === n,
    );
    const ordered = [true, false].flatMap((wanted) => entries.filter((_, n) => isFirst[n] === wanted));
    const shown = this.#showsAll ? entries : ordered.slice(0, SHOWN);
    return h(
      "div",
      { class: "incidents recent", "data-key": "incidents" },
      shown.map((entry) => this.#entry(entry, width, true)),
      shown.length < entries.length && action(t("more"), () => (this.#showsAll = true)),
    );
  }

  /** @type {(pack: Device, width: number) => Element} */
  all(pack, width) {
    const entries = this.#of(pack).map((entry) => this.#entry(entry, width, false));
    return h("div", { class: "incidents" }, entries.length ? entries : h("p", { class: "quiet" }, t("noIncidents")));
  }
}

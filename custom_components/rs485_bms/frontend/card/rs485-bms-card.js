// The loader. Every page gets this file, so it stays under 5 kB and fetches the rest once a card is shown.

const TAG = "rs485-bms-card";
const RETRIES = 8;
const EN = {
  description: "Your battery packs, their cells, alarms and settings.",
  badConfig: "must be text.",
  failed: "The card could not be loaded. If this lasts, or after an update, reload the page.",
};
/** @type {Record<string, typeof EN | undefined>} */
const WORDS = {
  de: {
    description: "Deine Batteriepacks mit Zellen, Alarmen und Einstellungen.",
    badConfig: "muss Text sein.",
    failed: "Die Karte konnte nicht geladen werden. Bleibt das so, oder nach einem Update, lade die Seite neu.",
  },
  uk: {
    description: "Ваші батареї, їхні комірки, тривоги та налаштування.",
    badConfig: "має бути текстом.",
    failed: "Не вдалося завантажити картку. Якщо це не минає, або після оновлення, перезавантажте сторінку.",
  },
};

// The editor and the picker ask for words before any card has been given the user's language.
const language = () => String(Object(document.querySelector("home-assistant")).hass?.language ?? "en");
const words = () => WORDS[language().split("-")[0]] ?? EN;

let attempt = 0;
/** @type {Promise<typeof import("./card.js")> | undefined} */
let loading;

// The address stays within this file's version. It is new for each attempt, as browsers remember a failure.
function load() {
  loading ??= import(`../${attempt}/card.js`).catch((cause) => {
    loading = undefined;
    attempt += 1;
    throw new Error(words().failed, { cause });
  });
  return loading;
}

class Rs485BmsCard extends HTMLElement {
  #root = this.attachShadow({ mode: "open" });
  /** @type {import("./card.js").Card | undefined} */
  #card;
  /** @type {Hass | undefined} */
  #hass;
  /** @type {Config} */
  #config = {};
  #retry = 0;

  static getStubConfig() {
    return {};
  }

  static async getConfigForm() {
    return (await load().catch(load)).configForm(language());
  }

  /** @param {Record<string, unknown>} config */
  setConfig(config) {
    for (const key of ["title", "device_id"]) {
      if (typeof (config[key] ?? "") === "object") throw new Error(`${key} ${words().badConfig}`);
    }
    this.#config = config;
    if (this.#card) this.#card.config = config;
  }

  getCardSize() {
    return 4 + (this.#card?.packCount ?? 0);
  }

  getGridOptions() {
    return { columns: 12, min_columns: 9 };
  }

  /** @param {Hass} hass */
  set hass(hass) {
    const isBack = hass.connected && this.#hass?.connected === false;
    this.#hass = hass;
    if (this.#card) this.#card.hass = hass;
    else if (isBack) this.#start();
  }

  connectedCallback() {
    this.#start();
  }

  #start() {
    if (this.#card || !this.isConnected) return;
    load().then(
      ({ Card }) => {
        this.#card ??= new Card(this.#root);
        this.#card.config = this.#config;
        if (this.#hass) this.#card.hass = this.#hass;
      },
      (error) => this.#fail(error),
    );
  }

  /** @param {Error} error */
  #fail(error) {
    console.warn(error);
    const note = document.createElement("ha-card");
    note.role = "alert";
    note.style.padding = "16px";
    note.textContent = `RS485 BMS: ${error.message}`;
    this.#root.replaceChildren(note);
    clearTimeout(this.#retry);
    if (attempt <= RETRIES) this.#retry = setTimeout(() => this.#start(), 500 * 2 ** attempt);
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
      return words().description;
    },
  });
});

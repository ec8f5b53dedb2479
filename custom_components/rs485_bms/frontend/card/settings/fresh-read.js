// A question that the server answers by reading the pack, kept up to date for as long as its answer is shown.

/** @import { Sheet } from "./sheet.js" */

const [FIRST_RETRY_MS, LONGEST_RETRY_MS] = [1000, 30_000];

/** @template T */
export class FreshRead {
  /**
   * Undefined until there is one, and while it is known to be out of date.
   * @type {Answer<T> | undefined}
   */
  answer;
  /** @type {unknown} */
  #askedAt;
  #asking = false;
  #isRetryDue = false;
  #retryMs = FIRST_RETRY_MS;
  #timer = 0;

  /**
   * @param {Sheet} sheet
   * @param {string} command
   * @param {object} fields
   * @param {(answer: Answer<T>) => void} [onAnswer]
   */
  constructor(sheet, command, fields, onAnswer) {
    this.sheet = sheet;
    this.command = command;
    this.fields = fields;
    this.onAnswer = onAnswer;
  }

  // Called with each drawing. Asks again when the pack's settings have changed, and ever more rarely after an error.
  follow() {
    const isOutdated = this.#askedAt !== this.sheet.info;
    if (isOutdated && !this.answer?.error) this.answer = undefined;
    if (!this.#asking && (isOutdated || this.#isRetryDue)) this.#ask();
  }

  forget() {
    this.answer = this.#askedAt = undefined;
  }

  async #ask() {
    const { sheet } = this;
    clearTimeout(this.#timer);
    [this.#asking, this.#isRetryDue, this.#askedAt] = [true, false, sheet.info];
    /** @type {Answer<T>} */
    const answer = await sheet.pack.ask(this.command, this.fields);
    [this.#asking, this.answer] = [false, answer];
    if (answer.error) this.#timer = setTimeout(() => this.#retry(), this.#retryMs);
    this.#retryMs = answer.error ? Math.min(2 * this.#retryMs, LONGEST_RETRY_MS) : FIRST_RETRY_MS;
    this.onAnswer?.(answer);
    sheet.redraw();
  }

  #retry() {
    this.#isRetryDue = true;
    this.sheet.redraw();
  }
}

// The bar that follows a draft: its count, then its review, then what each pack holds.

/** @import { Draft, LeftOut, Part } from "./draft.js" */
import { action, checkbox, h, icon } from "../dom.js";
import { t } from "../strings.js";
import { hasUnit, inOrder, unitOf, withUnit } from "./catalog.js";
import { targetsOf } from "./draft.js";

/** @type {(kind: string, name: string, text: Child) => Element} */
export const note = (kind, name, text) => h("div", { class: `note ${kind}` }, icon(name), h("p", {}, text));

/** @type {(name: string, ...values: Child[]) => Element} */
export const line = (name, ...values) => h("li", {}, h("span", {}, name), h("span", { class: "values" }, values));

const refusedMark = () => h("span", { class: "problem" }, icon("alert-circle"), t("refused"));

/**
 * Lists what Apply would change, and what is refused.
 * @param {Part} part
 */
function planned({ sheet: { pack, settings, refusals }, checked }) {
  const changes = new Map(checked?.changes?.map((change) => [change.key, change]));
  return inOrder(settings, [...new Set([...changes.keys(), ...Object.keys(refusals)])]).map((key) => {
    const change = changes.get(key);
    const [old, wanted] = [change?.old, change?.new].map((value) => withUnit(pack.hass, settings[key], value));
    return line(
      pack.nameOf("number", key),
      change && [`${old} → `, h("b", {}, wanted)],
      key in refusals && refusedMark(),
    );
  });
}

/**
 * Lists what the pack holds of the changes, and of any value that was right at the review and no longer is.
 * @param {Part} part
 */
function results(part) {
  const { sheet, checked, applied, held, reread } = part;
  const targets = targetsOf(part);
  const keys = Object.keys(targets).filter(
    (key) => !(key in (checked?.unchanged ?? {})) || (held?.[key] ?? targets[key]) !== targets[key],
  );
  return inOrder(sheet.settings, keys).map((key) => {
    const name = sheet.pack.nameOf("number", key);
    const [value, wanted] = [held?.[key], targets[key]].map((v) => withUnit(sheet.pack.hass, sheet.settings[key], v));
    /** @param {string} text */
    const problem = (text) => line(name, h("span", { class: "problem" }, icon("alert-circle"), text));
    if (!held && !reread?.answer) return line(name, t("loading"));
    if (typeof held?.[key] !== "number") return problem(t("holdsUnknown"));
    if (!applied) return line(name, t("holds", { value }));
    if (held[key] !== targets[key]) return problem(t("holdsInstead", { value, wanted }));
    return line(name, h("span", { class: "fine" }, icon("check-circle"), t("holds", { value })));
  });
}

/** @param {Part} part */
function roundings({ sheet, typed, checked }) {
  const { pack, settings } = sheet;
  return Object.entries(checked?.rounded ?? {}).map(([key, value]) => {
    const [setting, text] = [settings[key], sheet.text(key, typed[key]).trim()];
    const words = t(setting?.safe === "neither" ? "roundedNearest" : "roundedSafely", {
      typed: setting && !hasUnit(text) ? `${text}\u00a0${unitOf(pack.hass, setting)}` : text,
      value: withUnit(pack.hass, setting, value),
    });
    return note("warning", "approximately-equal", [h("b", {}, pack.nameOf("number", key)), words]);
  });
}

/** @param {LeftOut} each */
function leftOut({ sheet: { pack, settings }, keys }) {
  const names = inOrder(settings, keys).map((key) => pack.nameOf("number", key));
  const words = keys ? t("settingsLeftOut", { names: names.join(", ") }) : t("packLeftOut");
  return note("warning", "alert", [h("b", {}, pack.name), words]);
}

/** @param {Draft} draft */
const unequal = ({ unequal: names }) =>
  names.length > 0 && note("warning", "not-equal-variant", t("unequal", { names: names.join(", ") }));

/** @param {Draft} draft */
function otherDrafts({ restoring }) {
  const names = restoring?.kept.map(({ pack }) => pack.name).join(", ");
  return [
    restoring?.replaced && note("warning", "alert", t("draftReplaced")),
    names && note("gone", "information", t("draftKept", { names })),
  ];
}

/** @param {Part} part */
function pack(part) {
  const { sheet, checked, applied, held, reread } = part;
  const lines = applied || reread ? results(part) : planned(part);
  const error = applied?.error ?? checked?.error ?? (reread?.answer?.held && reread.answer.error);
  const isReadAgain = applied?.error && held !== applied.held && Object.values(applied.held ?? {}).includes(null);
  const isAsWanted = checked && !error && !lines.length && !reread && !checked.left_out?.length;
  return h(
    "div",
    { class: "part" },
    h("h4", {}, sheet.pack.name),
    error && note("problem", "alert-circle", error),
    isReadAgain && note("gone", "information", t("readAgain")),
    reread && !applied && note("gone", "pause-circle", t("notTried")),
    !checked && h("p", { class: "quiet" }, t("loading")),
    isAsWanted && h("p", { class: "quiet" }, t("noChange")),
    h("ul", {}, lines),
    roundings(part),
  );
}

/** @param {Draft} draft */
function headline(draft) {
  if (draft.stage === "checking" || draft.stage === "writing" || draft.stage === "waiting") return t(draft.stage);
  if (draft.parts.some(({ wasCutOff }) => wasCutOff)) return t("reconnected");
  if (draft.parts.some(({ applied }) => applied?.error)) return t("stopped");
  const isWhole = !draft.leftOut.length;
  if (draft.stage === "done") return t(isWhole ? "written" : "writtenInPart");
  if (draft.isRefused) return t("wouldBeRefused");
  return t(draft.canApply ? "checked" : isWhole ? "noChange" : "noChangeInPart");
}

/** @param {Draft} draft */
function whileEditing(draft) {
  const { sheets, count } = draft;
  const hasLike = sheets.some((one) => one.typed.size && sheets.some((other) => other !== one && other.mayBeLike(one)));
  if (!sheets.some((sheet) => sheet.typed.size)) return undefined;
  const toggle = () => {
    draft.toAllAlike = !draft.toAllAlike;
    draft.edit();
  };
  return [
    (hasLike || draft.toAllAlike) && checkbox(t("toAllAlike"), draft.toAllAlike, toggle),
    h(
      "div",
      { class: "left-out", role: "status", "data-key": "left out" },
      draft.likelyLeftOut.map(leftOut),
      unequal(draft),
    ),
    h(
      "div",
      { class: "actions", "data-key": "editing" },
      h("span", { class: "count" }, t("drafted", { count })),
      action(t("discard"), () => draft.discard()),
      action(t("review"), draft.canReview && (() => draft.review()), { class: "action main" }),
    ),
  ];
}

/** @param {Draft} draft */
function afterEditing(draft) {
  const done = draft.stage === "done" || draft.stage === "waiting";
  return [
    h(
      "div",
      { class: "outcome", tabindex: 0, role: "group", "aria-label": t("outcome"), "data-key": "outcome" },
      h("h3", { role: "status" }, draft.isBusy && h("progress", { "aria-hidden": "true" }), headline(draft)),
      draft.leftOut.map(leftOut),
      unequal(draft),
      otherDrafts(draft),
      draft.parts.map(pack),
    ),
    h(
      "div",
      { class: "actions", "data-key": "deciding" },
      // Not where Review was, so that not even a slow second tap can reach it.
      !done &&
        action(t("apply"), draft.canApply && (() => draft.apply()), { class: "action main", "data-key": "apply" }),
      h("span", { class: "count" }),
      action(t(done ? "close" : "back"), draft.stage !== "writing" && (() => draft.edit())),
    ),
  ];
}

/** @param {Draft} draft */
export function panel(draft) {
  const contents = draft.stage === "editing" ? whileEditing(draft) : afterEditing(draft);
  return contents && h("div", { class: draft.isRefused ? "panel low" : "panel", "data-key": "panel" }, contents);
}

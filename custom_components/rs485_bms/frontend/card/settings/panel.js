// The bar that follows a draft: its count, then its review, then what each pack holds.

/** @import { Draft, LeftOut, Part } from "./draft.js" */
import { action, checkbox, h, icon } from "../dom.js";
import { t } from "../strings.js";
import { hasUnit, inOrder, unitOf, withUnit } from "./catalog.js";

/** @type {(kind: string, name: string, text: Child) => Element} */
export const note = (kind, name, text) => h("div", { class: `note ${kind}` }, icon(name), h("p", {}, text));

/** @type {(name: string, ...values: Child[]) => Element} */
export const line = (name, ...values) => h("li", {}, h("span", {}, name), h("span", { class: "values" }, values));

/** @type {(part: Part, change: Change) => Element} */
function describe({ sheet, applied }, { key, old, new: wanted }) {
  const { pack } = sheet;
  /** @param {number | null | undefined} value */
  const show = (value) => withUnit(pack.hass, sheet.settings[key], value);
  const name = pack.nameOf("number", key);
  if (!applied) {
    const refused = key in sheet.refusals && h("span", { class: "problem" }, icon("alert-circle"), t("refused"));
    return line(name, `${show(old)} → `, h("b", {}, show(wanted)), refused);
  }
  const held = applied.held?.[key];
  if (held === wanted)
    return line(name, h("span", { class: "fine" }, icon("check-circle"), t("holds", { value: show(held) })));
  const text =
    typeof held === "number" ? t("holdsInstead", { value: show(held), wanted: show(wanted) }) : t("holdsUnknown");
  return line(name, h("span", { class: "problem" }, icon("alert-circle"), text));
}

/** @param {Part} part */
function roundings({ sheet: { pack, settings }, typed, checked }) {
  return Object.entries(checked?.rounded ?? {}).map(([key, value]) => {
    const [setting, text] = [settings[key], typed[key].trim()];
    const words = t(setting?.safe === "neither" ? "roundedNearest" : "roundedSafely", {
      typed: setting && !hasUnit(text) ? `${text}\u00a0${unitOf(pack.hass, setting)}` : text,
      value: withUnit(pack.hass, setting, value),
    });
    return note("warning", "approximately-equal", [h("b", {}, pack.nameOf("number", key)), words]);
  });
}

/** @param {LeftOut} each */
function leftOut({ sheet: { pack, hasSettings }, keys }) {
  const names = keys.map((key) => pack.nameOf("number", key)).join(", ");
  const words = hasSettings ? t("settingsLeftOut", { names }) : t("packLeftOut");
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

/** @type {(draft: Draft, part: Part) => Element} */
function pack(draft, part) {
  const { sheet, checked, applied } = part;
  const order = inOrder(sheet.settings);
  const changes = (checked?.changes ?? []).toSorted((a, b) => order.indexOf(a.key) - order.indexOf(b.key));
  const unread = Object.keys(sheet.refusals).filter((key) => !changes.some((change) => change.key === key));
  /** @param {Change} change */
  const untried = ({ key, old }) => withUnit(sheet.pack.hass, sheet.settings[key], sheet.settings[key]?.value ?? old);
  const error = applied?.error ?? checked?.error;
  return h(
    "div",
    { class: "part" },
    h("h4", {}, sheet.pack.name),
    error && note("problem", "alert-circle", error),
    draft.stage === "done" && !applied && note("gone", "pause-circle", t("notTried")),
    !checked && h("p", { class: "quiet" }, t("loading")),
    checked && !error && !changes.length && !unread.length && h("p", { class: "quiet" }, t("noChange")),
    h(
      "ul",
      {},
      changes.map((change) =>
        draft.stage === "done" && !applied
          ? line(sheet.pack.nameOf("number", change.key), t("holds", { value: untried(change) }))
          : describe(part, change),
      ),
      unread.map((key) =>
        line(sheet.pack.nameOf("number", key), h("span", { class: "problem" }, icon("alert-circle"), t("refused"))),
      ),
    ),
    roundings(part),
  );
}

/** @param {Draft} draft */
function headline(draft) {
  if (draft.stage === "checking" || draft.stage === "writing" || draft.stage === "waiting") return t(draft.stage);
  if (draft.parts.some(({ wasCutOff }) => wasCutOff)) return t("reconnected");
  if (draft.stage === "done") return t(draft.parts.some(({ applied }) => applied?.error) ? "stopped" : "written");
  return t(draft.isRefused ? "wouldBeRefused" : draft.canApply ? "checked" : "noChange");
}

/** @param {Draft} draft */
function whileEditing(draft) {
  const { sheets } = draft;
  const count = sheets.flatMap((sheet) => draft.changesOf(sheet)).length;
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
      draft.findLeftOut().map(leftOut),
      unequal(draft),
    ),
    h(
      "div",
      { class: "actions", "data-key": "editing" },
      h("span", { class: "count" }, t("drafted", { count })),
      action(t("discard"), () => draft.discard()),
      action(t("review"), count > 0 && (() => draft.review()), { class: "action main" }),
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
      draft.parts.map((part) => pack(draft, part)),
    ),
    h(
      "div",
      { class: "actions", "data-key": "deciding" },
      // Not where Review was, so that a double tap cannot reach it.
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

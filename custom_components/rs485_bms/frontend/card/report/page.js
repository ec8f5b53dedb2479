// The page of a pack's report. It covers Home Assistant, and is all that gets printed.

/** @import { Device } from "../device.js" */
import { action, h, icon, listen } from "../dom.js";
import { t } from "../strings.js";
import { sheet } from "./sheet.js";
import { ON_PAPER, REPORT_STYLES } from "./styles.js";

/** @param {Device} pack */
export async function openReport(pack) {
  /** @type {Answer<PackReport>} */
  const report = await pack.ask("report");
  if (document.getElementById("rs485-bms-report")) return;
  const host = h("div", { id: "rs485-bms-report", role: "dialog", "aria-modal": "true", "aria-label": t("report") });
  const onPaper = h("style", {}, ON_PAPER);
  const covered = [...document.body.children].filter((each) => !each.hasAttribute("inert"));
  const title = document.title;
  const close = () => {
    host.remove();
    onPaper.remove();
    for (const each of covered) each.removeAttribute("inert");
    document.title = title;
    removeEventListener("popstate", close);
  };
  /** @param {Event} event */
  const keydown = (event) => Object(event).key === "Escape" && close();
  const page = h(
    "div",
    { class: "page", lang: pack.hass.language, tabindex: -1, keydown },
    h("nav", {}, !report.error && action([icon("printer"), t("print")], () => print()), action(t("close"), close)),
    report.error ? h("main", {}, report.error) : sheet(pack, /** @type {PackReport} */ (report)),
  );
  listen(page, () => {});
  host.attachShadow({ mode: "open" }).append(h("style", {}, REPORT_STYLES), page);
  for (const each of covered) each.setAttribute("inert", "");
  document.body.append(host);
  document.head.append(onPaper);
  // Browsers name a PDF after the title.
  document.title = t("reportOf", { name: pack.name });
  addEventListener("popstate", close);
  if (page instanceof HTMLElement) page.focus();
}

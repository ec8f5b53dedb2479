// Every colour comes from the theme.

export const STYLES = `
  :host { display: block; }
  ha-card { overflow: clip; }
  .body { container-type: inline-size; font-variant-numeric: tabular-nums; }
  section + section { border-top: 1px solid var(--divider-color); }
  h1, h2, h3, p { margin: 0; }
  .top { display: flex; flex-wrap: wrap; gap: 8px; align-items: center; justify-content: end; padding: 12px 16px 0; }
  .top:empty, .findings:empty { display: none; }
  h1 { margin-inline-end: auto; font-size: 24px; font-weight: 400; overflow-wrap: anywhere; }
  h2 { font-size: 16px; font-weight: 500; overflow-wrap: anywhere; }
  h3 { font-size: 12px; font-weight: 500; color: var(--secondary-text-color); }
  b { font-weight: 500; }
  button {
    padding: 0; border: 0; border-radius: 6px; background: none;
    color: inherit; font: inherit; text-align: start; cursor: pointer;
  }
  :focus-visible { outline: 2px solid var(--primary-color); outline-offset: 1px; }
  ha-icon { --mdc-icon-size: 16px; display: inline-flex; flex: none; }
  .quiet { color: var(--secondary-text-color); font-size: 13px; }
  .choice { display: inline-flex; flex-wrap: wrap; padding: 2px; border-radius: 10px; background: color-mix(in srgb, var(--primary-text-color) 7%, transparent); }
  .choice button { min-height: 30px; padding: 0 12px; border-radius: 8px; color: var(--secondary-text-color); font-size: 13px; }
  .choice [aria-pressed="true"] { background: var(--card-background-color); color: var(--primary-text-color); font-weight: 500; box-shadow: 0 0 0 1px var(--divider-color); }
  .note { display: flex; gap: 8px; padding: 8px 10px; border-radius: 8px; font-size: 13px; background: color-mix(in srgb, var(--tint) 14%, transparent); }
  .note ha-icon { --mdc-icon-size: 18px; color: var(--tint); }
  .note p { min-width: 0; }
  .note p > b { display: block; }
  .verdict { display: flex; gap: 6px; margin-bottom: 2px; --mdc-icon-size: 16px; }
  .verdict b { color: var(--primary-text-color); font-weight: 500; }
  p.empty { padding: 16px; }

  .combined { margin: 8px 8px 0; border-radius: 10px; background: color-mix(in srgb, var(--primary-color) 8%, transparent); }
  .combined .bank { padding-inline: 8px; }
  .combined + section { border-top: 0; }
  .bank { display: grid; grid-template-columns: auto 1fr; gap: 6px 12px; align-items: end; padding: 12px 16px 10px; }
  .bank h2, .bank .gauge, .foot, .reasons { grid-column: 1 / -1; }
  .reasons { display: flex; flex-wrap: wrap; gap: 4px; }
  .charge small { font-size: 14px; color: var(--secondary-text-color); }
  .bank .gauge { height: 10px; }
  .charge { font-size: 40px; line-height: 44px; }
  .now { display: grid; justify-items: end; }
  .now > * { text-align: end; }
  .flow { font-size: 16px; }
  .flow ha-icon { --mdc-icon-size: 18px; margin-inline-end: 2px; vertical-align: -3px; }
  .flow.charging ha-icon { color: var(--success-color); }
  .flow.discharging ha-icon { color: var(--primary-color); }
  .flow.idle ha-icon { color: var(--secondary-text-color); }
  .foot, .heading { display: flex; flex-wrap: wrap; gap: 4px 12px; align-items: center; justify-content: space-between; }

  .gauge, .track { background: color-mix(in srgb, var(--primary-text-color) 8%, transparent); }
  .gauge { display: flex; height: 6px; border-radius: 5px; overflow: hidden; }
  .gauge > * { border-radius: inherit; }
  .gauge .fine { background: var(--state-sensor-battery-high-color, var(--success-color)); }
  .gauge .locked { background: color-mix(in srgb, var(--primary-text-color) 22%, transparent); }
  .gauge .low { background: var(--state-sensor-battery-medium-color, var(--warning-color)); }
  .gauge .empty { background: var(--state-sensor-battery-low-color, var(--error-color)); }

  .bank, .pack { contain: content; }
  .pack:last-child { padding-bottom: 6px; }
  .pack:has(.inside):not(:last-child) { border-bottom: 1px solid var(--divider-color); }
  .row {
    display: grid; gap: 0 8px; align-items: center; box-sizing: border-box;
    width: 100%; min-height: 44px; padding: 8px 12px 8px 16px; border-radius: 0; outline-offset: -2px;
    grid-template-columns: 4.3em 4.6em minmax(0, 1fr) 40px 2.8em 20px;
    grid-template-areas: "name name name gauge soc chevron" "volts amps heat spread spread chevron";
  }
  .row.absent { grid-template-areas: "name name name gauge soc chevron"; color: var(--secondary-text-color); }
  .name { grid-area: name; font-weight: 500; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
  .row .gauge { grid-area: gauge; }
  .soc { grid-area: soc; font-weight: 500; text-align: end; white-space: nowrap; }
  .row .volts { grid-area: volts; }
  .amps { grid-area: amps; }
  .heat { grid-area: heat; }
  .spread { grid-area: spread; text-align: end; }
  .row .volts, .amps, .heat, .spread { color: var(--secondary-text-color); white-space: nowrap; }
  .chevron { grid-area: chevron; display: flex; color: var(--secondary-text-color); }
  .chevron ha-icon { --mdc-icon-size: 20px; }
  [aria-expanded="true"] .chevron { rotate: 180deg; }
  .tags { grid-column: 1 / -1; display: flex; flex-wrap: wrap; gap: 4px; margin-top: 4px; }
  .tag {
    display: inline-flex; gap: 4px; align-items: center; padding: 2px 10px 2px 6px; border-radius: 12px;
    color: var(--primary-text-color); font-size: 12px;
    background: color-mix(in srgb, var(--tint) 18%, transparent);
  }
  .tag ha-icon { color: var(--tint); }
  .problem { --tint: var(--error-color); }
  .warning { --tint: var(--warning-color); }
  .advice, .advised.advised { --tint: var(--pink-color, deeppink); }
  .fine { --tint: var(--success-color); }
  .gone { --tint: var(--secondary-text-color); }

  .inside { display: grid; grid-template-columns: minmax(0, 1fr); gap: 6px; padding: 4px 16px 14px; }
  .inside > h3 { margin-top: 6px; }
  .cells { display: grid; grid-template-columns: repeat(var(--narrow), minmax(0, 1fr)); gap: 4px 2px; }
  .cell { --tint: var(--primary-color); display: grid; justify-items: center; font-size: 11px; line-height: 16px; }
  .highest { --tint: var(--orange-color, orange); }
  .lowest { --tint: var(--purple-color, purple); }
  .cell.highest .volts, .cell.lowest .volts { font-weight: 700; }
  .marks { display: flex; height: 18px; }
  .track { display: flex; align-items: end; width: min(72%, 36px); height: 56px; margin-bottom: 2px; border-radius: 5px; overflow: hidden; }
  .track > * { flex: 1; background: var(--tint); }
  .cell.advised .track { outline: 2px solid var(--tint); outline-offset: 1px; }
  .heading h3 { margin-inline-end: auto; }
  .findings, .history { display: grid; grid-template-columns: minmax(0, 1fr); gap: 6px; }
  .chart { display: block; width: 100%; }
  .chart line { stroke: var(--divider-color); }
  .chart text { fill: var(--secondary-text-color); font-size: 11px; }
  .chart path { fill: none; stroke: var(--secondary-text-color); stroke-opacity: 0.4; stroke-linecap: round; stroke-linejoin: round; }
  .chart :is(.highest, .lowest) { stroke: var(--tint); stroke-opacity: 1; stroke-width: 2.2; }
  .chart .lowest { stroke-dasharray: 5 4; }
  .stroke { flex: none; width: 18px; margin-inline-end: 4px; border-top: 3px solid var(--tint); }
  .lowest .stroke { border-top-style: dashed; }
  .number { color: var(--secondary-text-color); }
  .legend, .legend > * { display: flex; flex-wrap: wrap; gap: 2px 14px; align-items: center; }
  .legend > * { flex-wrap: nowrap; gap: 2px; }

  .legend:empty, .status:empty { display: none; }

  .incidents { display: grid; grid-template-columns: minmax(0, 1fr); gap: 6px; justify-items: start; }
  .incidents.recent { padding: 12px 12px 0; }
  .incidents:empty, .actions:empty { display: none; }
  .incident { box-sizing: border-box; width: 100%; padding: 8px 12px; border-radius: 10px; background: color-mix(in srgb, var(--tint) 10%, transparent); }
  .incident .actions { justify-content: end; margin-top: 4px; }
  .sentence { display: grid; grid-template-columns: auto minmax(0, 1fr) auto; gap: 8px; width: 100%; overflow-wrap: anywhere; }
  .sentence > ha-icon { --mdc-icon-size: 20px; color: var(--tint); }
  .sentence small { display: block; color: var(--secondary-text-color); font-size: 12px; }
  .turn { align-self: start; display: flex; color: var(--secondary-text-color); }
  .sentence[aria-expanded="true"] .turn { rotate: 180deg; }
  .evidence { display: grid; grid-template-columns: minmax(0, 1fr); gap: 2px; margin-top: 10px; }
  .offender { --tint: var(--error-color); }
  .plain { --tint: var(--primary-color); }
  .limit { --tint: var(--warning-color); }
  .moment { --tint: var(--primary-text-color); }
  .chart :is(.offender, .plain) { stroke: var(--tint); stroke-opacity: 1; stroke-width: 2.2; }
  .chart .limit { stroke: var(--tint); stroke-width: 1.5; stroke-dasharray: 6 4; }
  .chart .moment { stroke: var(--tint); stroke-dasharray: 2 3; }
  .limit .stroke { border-top: 2px dashed var(--tint); }
  .moment .stroke { width: 0; height: 14px; border-top: 0; border-inline-start: 2px dotted var(--tint); }

  .chips, .actions { display: flex; flex-wrap: wrap; gap: 6px; }
  .chip {
    padding: 5px 10px; border-radius: 8px; color: var(--secondary-text-color); font-size: 13px;
    background: color-mix(in srgb, var(--primary-text-color) 5%, transparent);
  }
  .chip b { color: var(--primary-text-color); }
  .actions { margin-top: 8px; }
  .action {
    display: inline-flex; gap: 6px; align-items: center; min-height: 34px; padding: 0 14px; border-radius: 17px;
    color: var(--ha-color-on-primary-normal, var(--primary-color)); font-weight: 500;
    background: var(--ha-color-fill-primary-normal-resting, color-mix(in srgb, var(--primary-color) 12%, transparent));
  }
  .action[aria-disabled] { opacity: 0.45; cursor: default; }
  .status { display: flex; flex-wrap: wrap; gap: 4px 10px; align-items: center; padding: 4px 0; color: var(--secondary-text-color); }
  progress { width: 80px; accent-color: var(--primary-color); }
  .scroll { max-height: 440px; overflow: auto; }
  table { width: 100%; border-collapse: collapse; font-size: 13px; }
  th { position: sticky; top: 0; background: var(--card-background-color); color: var(--secondary-text-color); font-weight: 500; }
  th, td { padding: 6px 12px 6px 0; border-bottom: 1px solid var(--divider-color); text-align: end; white-space: nowrap; }
  :is(th, td):last-child { padding-inline-end: 0; }
  :is(th, td):nth-child(-n + 2) { text-align: start; }
  td:nth-child(2) { min-width: 11em; white-space: normal; }

  @media (hover: hover) {
    .row:hover, .cell:hover, button.chip:hover { background: color-mix(in srgb, var(--primary-text-color) 7%, transparent); }
  }
  @container (min-width: 600px) {
    .row, .row.absent {
      grid-template-columns: minmax(0, 1fr) minmax(40px, 14%) 3.2em 4.8em 5em 4.4em 5.2em 20px;
      grid-template-areas: "name gauge soc volts amps heat spread chevron";
    }
    .row .volts, .amps, .heat { text-align: end; }
    .cells { grid-template-columns: repeat(var(--wide), minmax(0, 1fr)); }
    .track { height: 84px; }
  }
`;

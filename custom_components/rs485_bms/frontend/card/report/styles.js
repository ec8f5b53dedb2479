// The report is black on white in every theme, and fits both A4 and Letter.

export const ON_PAPER = `
  @page { margin: 16mm; }
  @media print {
    html, body { height: auto !important; overflow: visible !important; background: white !important; color-scheme: light !important; }
    body > :not(#rs485-bms-report) { display: none !important; }
  }
`;

export const REPORT_STYLES = `
  .page {
    position: fixed; inset: 0; z-index: 1000; overflow: auto; outline: 0; background: #e4e6e9; color: #111;
    font: 14px/1.4 Roboto, system-ui, sans-serif; font-variant-numeric: tabular-nums; color-scheme: light;
  }
  nav, main { box-sizing: border-box; max-width: 794px; margin: 0 auto; }
  nav { display: flex; gap: 8px; justify-content: end; padding: 12px; }
  .action {
    display: inline-flex; gap: 6px; align-items: center; min-height: 40px; padding: 0 18px; border: 0; border-radius: 20px;
    background: #0b5c8a; color: white; font: inherit; font-weight: 500; cursor: pointer; --mdc-icon-size: 18px;
  }
  main { padding: clamp(16px, 6vw, 56px); background: white; overflow-wrap: anywhere; }
  h1 { margin: 0; font-size: 24px; font-weight: 500; }
  h2 { margin: 20px 0 6px; padding-bottom: 2px; border-bottom: 1px solid #111; font-size: 15px; break-after: avoid; }
  p, ul { margin: 6px 0; }
  ul { padding-inline-start: 20px; }
  li, tr, figure, .whole { break-inside: avoid; }
  figure { margin: 8px 0; }
  .quiet, figcaption { color: #555; font-size: 12px; }
  .notice { padding: 8px 10px; border: 1px solid #888; font-size: 13px; }
  .pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(280px, 100%), 1fr)); gap: 0 28px; }
  table { width: 100%; border-collapse: collapse; }
  th, td { padding: 3px 10px 3px 0; border-bottom: 1px solid #ddd; text-align: start; vertical-align: top; }
  th { color: #555; font-weight: 400; overflow-wrap: normal; }
  .chart { display: block; width: 100%; }
  .chart line { stroke: #ddd; }
  .chart text { fill: #555; font-size: 11px; }
  .chart path { fill: none; stroke: #999; stroke-width: 2; stroke-linecap: round; stroke-linejoin: round; }
  .chart .bar { stroke-width: 7; }
  .chart .offender { stroke: #b3140a; }
  .chart .bar.offender { stroke-width: 11; }
  @media print {
    .page { position: static; overflow: visible; background: none; font-size: 10pt; }
    nav, .on-screen { display: none; }
    main { max-width: none; padding: 0; }
  }
`;

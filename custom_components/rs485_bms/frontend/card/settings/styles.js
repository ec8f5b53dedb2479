// The settings view. Every colour comes from the theme, and none carries a meaning alone.

export const SETTINGS_STYLES = `
  .settings { overflow-wrap: anywhere; }
  .intro { display: grid; gap: 8px; padding: 12px 16px; justify-items: start; }
  .intro .note { justify-self: stretch; }
  .check { display: inline-flex; gap: 8px; align-items: center; min-height: 32px; cursor: pointer; }
  .check input { flex: none; width: 18px; height: 18px; margin: 0; accent-color: var(--primary-color); }

  .subject, .setting { display: grid; grid-template-columns: minmax(0, 1fr); gap: 6px 16px; padding: 8px 16px; }
  .beside :is(.subject, .setting) { grid-template-columns: minmax(234px, 1fr) minmax(0, calc(var(--packs) * 132px)); }
  .subject {
    align-items: end; border-top: 1px solid var(--divider-color);
    background: color-mix(in srgb, var(--primary-text-color) 4%, transparent);
  }
  .subject h3 { font-size: 15px; color: var(--primary-text-color); }
  .setting + .setting { border-top: 1px solid color-mix(in srgb, var(--divider-color) 50%, transparent); }
  .setting > .note { grid-column: 1 / -1; }
  .about .tag { margin-inline-start: 6px; vertical-align: middle; }
  .range { color: var(--secondary-text-color); }
  .about .range { display: inline-block; color: var(--primary-text-color); }
  .fields { display: grid; grid-template-columns: repeat(var(--packs), minmax(0, 160px)); gap: 6px 8px; align-content: start; }
  .field { display: flex; flex-direction: column; gap: 2px; font-size: 12px; }
  .field.none > :last-child { padding: 10px; text-align: center; color: var(--secondary-text-color); }
  .owner { color: var(--secondary-text-color); font-size: 12px; }
  .box {
    display: flex; gap: 4px; align-items: center; box-sizing: border-box; height: 38px; padding: 0 8px;
    border: 1px solid color-mix(in srgb, var(--primary-text-color) 35%, transparent); border-radius: 8px;
  }
  .box:has([readonly]) { border-color: transparent; background: color-mix(in srgb, var(--primary-text-color) 5%, transparent); }
  .box:focus-within { outline: 2px solid var(--primary-color); outline-offset: 1px; }
  .box input {
    flex: 1; width: 0; height: 100%; padding: 0; border: 0; outline: 0; background: none; scroll-margin: 80px 0 200px;
    color: var(--primary-text-color); font: inherit; font-size: 16px; text-align: end;
  }
  .unit, .sign { flex: none; color: var(--secondary-text-color); }
  .sign { color: var(--primary-text-color); font-size: 15px; font-weight: 700; }
  .odd .box { border: 1px dashed var(--warning-color); background: color-mix(in srgb, var(--warning-color) 14%, transparent); }
  .changed .box { border: 2px solid var(--primary-color); padding: 0 7px; }
  .changed input { font-weight: 700; }
  .refused .box { border: 2px solid var(--error-color); }
  .was, .off { display: flex; gap: 3px; align-items: center; }
  .was ha-icon { --mdc-icon-size: 13px; color: var(--primary-color); }
  .off ha-icon { color: var(--error-color); }

  .backups { display: grid; gap: 6px; padding: 0 16px; border-top: 1px solid var(--divider-color); }
  .opener { display: flex; gap: 8px; justify-content: space-between; align-items: center; min-height: 44px; font-weight: 500; }
  .backup { display: flex; flex-wrap: wrap; gap: 4px 12px; justify-content: space-between; align-items: center; padding: 8px 0; }
  .backup + .backup { border-top: 1px solid var(--divider-color); }
  .backup > :is(ul, p, .note) { flex: 0 0 100%; box-sizing: border-box; }
  .settings .actions { margin: 0; align-items: center; }
  .settings ul { margin: 0; padding: 0; list-style: none; }
  .settings li { display: flex; flex-wrap: wrap; gap: 0 12px; justify-content: space-between; padding: 3px 0; }
  .values { margin-inline-start: auto; }
  .values > span { display: inline-flex; gap: 4px; align-items: center; vertical-align: bottom; }
  .values > b + span { margin-inline-start: 8px; }
  .values ha-icon { color: var(--tint); }

  .panel {
    position: sticky; bottom: 0; z-index: 1; display: grid; grid-template-columns: minmax(0, 1fr); gap: 4px; padding: 10px 16px;
    border-top: 2px solid var(--primary-color); box-shadow: 0 -4px 12px rgb(0 0 0 / 18%);
    background: linear-gradient(var(--card-background-color) 0 0), var(--primary-background-color);
  }
  .count { flex: 1; min-width: 0; }
  .outcome { max-height: 55vh; margin: 0 -6px 6px; padding: 0 6px; overflow: auto; }
  .part, .backup ul { max-width: 640px; }
  .left-out { max-height: 22vh; overflow: auto; }
  .panel .note { max-width: 640px; box-sizing: border-box; margin-top: 6px; }
  .low .outcome { max-height: 22vh; }
  .outcome h3 { display: flex; gap: 10px; align-items: center; color: var(--primary-text-color); font-size: 15px; }
  .outcome h4 { margin: 10px 0 2px; color: var(--secondary-text-color); font-weight: 500; }
  .action.main { color: var(--ha-color-on-primary-loud, var(--text-primary-color)); background: var(--ha-color-fill-primary-loud-resting, var(--primary-color)); }
`;

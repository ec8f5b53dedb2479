// Tables as CSV, with decimal points. Text stays text in a spreadsheet.

/**
 * A spreadsheet would run text that begins like a formula.
 * @param {unknown} value
 */
function field(value) {
  if (typeof value !== "string") return String(value ?? "");
  const text = /^\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|^[\t\r\n]/.test(value) ? `'${value}` : value;
  return `"${text.replaceAll('"', '""')}"`;
}

/** @param {(number | null)[]} cells */
export const cellColumns = (cells) => Object.fromEntries(cells.map((volts, n) => [`cell_voltage_${n + 1}`, volts]));

/** @type {(rows: Record<string, unknown>[], firstColumns: string[]) => string} */
export function toCsv(rows, firstColumns) {
  const columns = [...new Set([...firstColumns, ...rows.flatMap(Object.keys)])];
  const lines = [columns, ...rows.map((row) => columns.map((column) => row[column]))];
  return `\ufeff${lines.map((line) => line.map(field).join(",")).join("\r\n")}\r\n`;
}

// CSV as the command writes and reads it: an apostrophe keeps text from being taken for a formula.
const guarded = text => /^\s*[-=+@＝＋－＠]/.test(text) ? `'${text}` : text;
const unguarded = text => text.replace(/^'(?=\s*[-=+@＝＋－＠])/, "");

function csvText(rows) {
  const cell = text => /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  return `\ufeff${rows.map(row => `${row.map(cell).join(",")}\r\n`).join("")}`;
}
function csvRows(text, delimiter) {
  const cell = new RegExp(`(?: *"((?:[^"]|"")*)" *|([^${delimiter}\\r\\n]*))(${delimiter}|\\r\\n?|\\n|$)`, "gy");
  const rows = [[]];
  for (const [, quoted, bare, end] of text.matchAll(cell)) {
    rows.at(-1).push((quoted?.replaceAll('""', '"') ?? bare).trim());
    if (end !== delimiter) rows.push([]);
  }
  return rows;
}
// The rows below the first header with all the `needed` columns, as objects; null without one.
function csvRecords(text, needed) {
  for (const delimiter of ",;\t") {
    const rows = csvRows(text, delimiter);
    const start = rows.findIndex(row => needed.every(name => row.map(plain).includes(name)));
    if (start < 0) continue;
    return rows.slice(start + 1).map(row =>
      Object.fromEntries(rows[start].map((name, index) => [plain(name), unguarded(row[index] ?? "")])));
  }
  return null;
}

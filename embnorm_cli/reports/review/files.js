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

// Load a marks file. A mark finds its finding by place, and only on the picture that it was made on.
const NEEDED = ["input", "part", "row", "col", "mark"];
const pathOf = name => name.normalize("NFC").replaceAll("\\", "/").replace(/^(\.\/)+/, "");
const wholeNumber = text => /^\d{1,9}([.,]0{1,2})?$/.test(text) ? parseInt(text) : NaN;
const REFUSALS = {
  changed: "made on a picture that has changed since",
  unproven: "Accept, but the file does not say of which picture",
  lost: "of no image or change of this page",
  unreadable: "not real or false, or without a row and a col",
};

// The images that a row of the file is for, or a key of REFUSALS.
function imagesOf({ input, part, picture, mark, row, col }) {
  if (!["real", "false", ""].includes(mark) || Number.isNaN(row + col)) return "unreadable";
  let named = images.filter(image => image.part === part && pathOf(image.input) === input);
  // A picture is known under another path too, but an Accept is for one page alone.
  if (!named.length && picture && !accepting) named = images.filter(image => image.picture === picture);
  const same = named.filter(image => !picture || image.picture === picture);
  if (named.length && !same.length) return "changed";
  if (same.length && accepting && !picture && mark === "false") return "unproven";
  const fitting = same.filter(image => !image.boxes || findingAt(image, { row, col }));
  return fitting.length ? fitting : "lost";
}
function loadMarks(name, text) {
  const rows = csvRecords(text, NEEDED)?.map(({ input, row, col, mark, note = "", ...cells }) => (
    { ...cells, input: pathOf(input), row: wholeNumber(row), col: wholeNumber(col), mark: plain(mark), note: oneLine(note) }));
  if (!rows) return tell(`${name} has no header with the columns ${NEEDED.join(", ")}. Choose a file saved with Marks as CSV.`);
  readMarks();
  const changes = new Map(), refused = {}, count = { loaded: 0, unchecked: 0, unplaced: 0, disputed: 0 };
  for (const row of rows) {
    if (row.mark === "mark" || !(row.mark || row.note)) continue; // The first is the header of a joined file.
    const found = imagesOf(row);
    if (typeof found === "string") { refused[found] = (refused[found] ?? 0) + 1; continue; }
    const reach = reachOf(row, rows.filter(other => other.input === row.input && other.part === row.part));
    for (const image of found) {
      let finding = findingAt(image, row, reach) ?? image.unplaced.find(one => !away(one, row));
      if (!finding) image.unplaced.push(finding = { ...row, image, reach });
      const held = changes.get(finding) ?? finding;
      changes.set(finding, { mark: merged(held.mark, row.mark), note: row.note || held.note, ...(!finding.node && { reach }) });
      if (!finding.node) count.unplaced++;
      if (row.mark && held.mark && row.mark !== held.mark) count.disputed++;
    }
    if (row.mark) count.loaded++;
    if (row.mark && !row.picture) count.unchecked++;
  }
  store(changes);
  show();
  tell(
    `Loaded ${plural(count.loaded, "mark")} from ${name}.`,
    count.unplaced && `Unplaced: ${count.unplaced}.`,
    count.disputed && `${count.disputed} met another mark, where ${accepting ? "Reject" : "real"} wins.`,
    count.unchecked && `For ${count.unchecked}, the file does not name the picture, so check that the images are the same.`,
    ...Object.entries(refused).map(([why, count]) => `Not loaded: ${count} (${REFUSALS[why]}).`),
  );
}
async function loadChosenFile({ target }) {
  const [file] = target.files;
  if (!file) return;
  const text = await file.arrayBuffer().then(bytes => new TextDecoder("utf-8", { fatal: true }).decode(bytes)).catch(() => null);
  if (text === null) tell(`${file.name} cannot be read as UTF-8 text. Save it as CSV UTF-8.`);
  else loadMarks(file.name, text);
  target.value = ""; // So that the same file can be chosen again.
}

// The files that the page saves. The cells and the features of a contact come from the command.
const PLACE_COLUMNS = ["latitude", "longitude", "map_x", "map_y", "crs"];

function saveFile(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
}
function realOnes() {
  readMarks();
  return ranked.filter(finding => finding.mark === "real");
}
const cellOf = (finding, column) => finding.told?.cells?.[data.columns.indexOf(column)] ?? "";

function downloadMarks() {
  readMarks();
  const header = ["input", "part", "rank", "row", "col", "score", "mark", "note", ...PLACE_COLUMNS, "picture"];
  const rows = [...ranked, ...images.flatMap(image => image.unplaced), ...unlistedMarks()].map(finding => {
    const { image, row, col, mark, note } = finding, { rank = "", score = "" } = finding.node?.dataset ?? {};
    const place = PLACE_COLUMNS.map(column => cellOf(finding, column));
    return [guarded(image.input), guarded(image.part), rank, `${row}`, `${col}`, score, mark, guarded(note), ...place, image.picture];
  });
  saveFile("marks.csv", "text/csv", csvText([header, ...rows]));
}
function downloadTable(real) {
  const columns = [...new Set([...data.columns, "mark", "note"])];
  const rows = real.map(finding =>
    columns.map(column => ["mark", "note"].includes(column) ? guarded(finding[column]) : cellOf(finding, column)));
  saveFile("real-contacts.csv", "text/csv", csvText([columns, ...rows]));
}
function downloadLayer(real) {
  const marked = real.map(({ told, mark, note }) => told.features.map(feature =>
    JSON.stringify({ ...feature, properties: { ...feature.properties, mark, note: note || undefined } })));
  const left = marked.filter(features => !features.length).length;
  tell(left && `The layer leaves out ${plural(left, "contact")} with no place on Earth. The CSV has all.`);
  const lines = [...marked.flatMap(features => features.slice(0, 1)), ...marked.flatMap(features => features.slice(1))];
  saveFile("real-contacts.geojson", "application/geo+json", `{"type": "FeatureCollection", "features": [\n${lines.join(",\n")}\n]}\n`);
}
const withRealOnes = action => () => {
  const real = realOnes();
  if (real.length) action(real); else tell("Nothing is marked real yet. Open a finding, and mark it with Real.");
};

// The report for a client. Once anything is marked real, it is what the page prints.
function reportEntry({ image, node, told, rank, row, col, note }) {
  const picture = node.querySelector("svg")?.cloneNode(true) ?? element("p", "The picture was left out.");
  picture.querySelector(".heat")?.remove();
  const source = `${image.node.dataset.searched}, row ${row}, col ${col}`;
  const facts = [...told.facts.filter(([name]) => name !== "Heat"), ["Source", source], ...(note ? [["Note", note]] : [])];
  return element("section", picture, element("h2", rank ? `Contact ${rank}` : source), element("dl", ...factList(facts)));
}
let reported = "";
function buildReport() {
  const real = accepting ? [] : realOnes(), content = JSON.stringify(real.map(({ order, note }) => [order, note]));
  if (content === reported) return; // Its pictures have loaded.
  reported = content;
  const searched = plural(images.filter(image => image.picture).length, "image");
  const summary = `${plural(real.length, "contact")} marked real, from ${searched}. ${new Date().toLocaleDateString("sv")}.`;
  const heading = real.length ? [element("h1", "Contact report"), element("p", summary)] : [];
  byId("report").replaceChildren(...heading, ...real.map(reportEntry));
}
function printReport() {
  buildReport();
  setTimeout(print, 200); // The pictures need a moment.
}

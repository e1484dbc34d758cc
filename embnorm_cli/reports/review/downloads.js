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
const cellOf = (finding, column) => finding.told.cells?.[data.columns.indexOf(column)] ?? "";

function downloadMarks() {
  readMarks();
  const header = ["input", "part", "rank", "row", "col", "score", "mark", "note", ...PLACE_COLUMNS, "picture"];
  const rows = ranked.map(finding => {
    const { image, mark, note } = finding, { rank, row, col, score } = finding.node.dataset;
    const place = PLACE_COLUMNS.map(column => cellOf(finding, column));
    return [guarded(image.input), guarded(image.part), rank, row, col, score, mark, guarded(note), ...place, image.picture];
  });
  const strays = images.flatMap(({ input, part, picture, strays }) => strays.map(({ row, col, mark, note }) =>
    [guarded(input), guarded(part), "", `${row}`, `${col}`, "", mark, guarded(note), ...PLACE_COLUMNS.map(() => ""), picture]));
  saveFile("marks.csv", "text/csv", csvText([header, ...rows, ...strays]));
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
  const unplaced = marked.filter(features => !features.length).length;
  if (unplaced) tell(`The layer leaves out ${plural(unplaced, "contact")} with no place on Earth. The CSV has all.`);
  const lines = [...marked.flatMap(features => features.slice(0, 1)), ...marked.flatMap(features => features.slice(1))];
  saveFile("real-contacts.geojson", "application/geo+json", `{"type": "FeatureCollection", "features": [\n${lines.join(",\n")}\n]}\n`);
}
const withRealOnes = action => () => {
  const real = realOnes();
  if (real.length) action(real); else tell("Nothing is marked real yet. Open a finding, and mark it with Real.");
};

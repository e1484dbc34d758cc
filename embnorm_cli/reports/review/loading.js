// Load a marks file. A mark finds its finding by place, and only on the picture that it was made on.
const NEEDED = ["input", "part", "row", "col", "mark"];
const pathOf = name => name.normalize("NFC").replaceAll("\\", "/").replace(/^(\.\/)+/, "");
const wholeNumber = text => /^\d{1,9}([.,]0{1,2})?$/.test(text) ? parseInt(text) : NaN;
const REFUSALS = {
  changed: "made on a picture that has changed since",
  unproven: "Accept, but the file does not say of which picture",
  lost: "at no finding of this page",
  unreadable: "not real or false, or without a row and a col",
};

// The findings that a row of the file is for, or a key of REFUSALS.
function placeRow({ input, part, picture, mark, ...cells }) {
  const [row, col] = [cells.row, cells.col].map(wholeNumber), path = pathOf(input);
  if (!["real", "false", ""].includes(mark) || Number.isNaN(row + col)) return "unreadable";
  let named = images.filter(image => image.part === part && pathOf(image.input) === path);
  // A picture is known under another path too, but an Accept is for one page alone.
  if (!named.length && picture && !accepting) named = images.filter(image => image.picture === picture);
  const same = named.filter(image => !picture || image.picture === picture);
  if (named.length && !same.length) return "changed";
  if (same.length && accepting && !picture && mark === "false") return "unproven";
  const found = same.map(image => findingAt(image, row, col)).filter(Boolean);
  return found.length ? found : "lost";
}
function loadMarks(name, text) {
  const rows = csvRecords(text, NEEDED);
  if (!rows) return tell(`${name} has no header with the columns ${NEEDED.join(", ")}. Choose a file saved with Marks as CSV.`);
  readMarks();
  const changes = new Map(), refused = {};
  let loaded = 0, unchecked = 0;
  for (const row of rows) {
    const mark = plain(row.mark), note = oneLine(row.note ?? "");
    if (mark === "mark" || !(mark || note)) continue; // The first is the header of a joined file.
    const found = placeRow({ ...row, mark });
    if (typeof found === "string") { refused[found] = (refused[found] ?? 0) + 1; continue; }
    for (const finding of found) {
      const earlier = changes.get(finding) ?? {};
      changes.set(finding, { ...earlier, ...(mark && earlier.mark !== "real" && { mark }), ...(note && { note }) });
    }
    if (mark) loaded++;
    if (mark && !row.picture) unchecked++;
  }
  const replaced = [...changes].filter(([finding, { mark }]) => mark && finding.mark && mark !== finding.mark).length;
  tell(
    `Loaded ${plural(loaded, "mark")} from ${name}.`,
    replaced && `${replaced} replaced another mark.`,
    unchecked && `For ${unchecked}, the file does not name the picture, so check that the images are the same.`,
    ...Object.entries(refused).map(([why, count]) => `Not loaded: ${count} (${REFUSALS[why]}).`),
  );
  store(changes);
  show();
}
async function loadChosenFile({ target }) {
  const [file] = target.files;
  if (!file) return;
  const text = await file.arrayBuffer().then(bytes => new TextDecoder("utf-8", { fatal: true }).decode(bytes)).catch(() => null);
  if (text === null) tell(`${file.name} cannot be read as UTF-8 text. Save it as CSV UTF-8.`);
  else loadMarks(file.name, text);
  target.value = ""; // So that the same file can be chosen again.
}

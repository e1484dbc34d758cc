// Marks and notes in the browser's storage. Each has a key of its own, of the image's name, its
// picture and the place: so it outlasts the run, and one tab never writes over another's.
const PREFIX = "embnorm-mark:", written = +document.body.dataset.written;
const keyOf = ({ image, row, col }) => PREFIX + JSON.stringify([image.input, image.part, image.picture, row, col]);
const nameOf = ({ input, part }) => JSON.stringify([input, part]);
// What storage refused: a sandboxed page has none, and it can be full.
const unsaved = new Map();

function storedMarks() {
  let entries = [];
  try { entries = Object.entries(localStorage); } catch { /* Those in `unsaved` remain. */ }
  const byName = new Map();
  for (const [key, value] of new Map([...entries, ...unsaved])) {
    if (!key.startsWith(PREFIX)) continue;
    try {
      const [input, part, picture, row, col] = JSON.parse(key.slice(PREFIX.length)), name = nameOf({ input, part });
      if (!byName.has(name)) byName.set(name, []);
      byName.get(name).push({ ...JSON.parse(value), picture, row, col });
    } catch { /* It is not ours. */ }
  }
  return byName;
}
// Gives each finding its mark and its note, and returns the sentences for what was not applied.
function readMarks() {
  const stored = storedMarks(), changed = [];
  const onPage = new Set(images.map(image => nameOf(image) + image.picture));
  let overruled = 0;
  for (const image of images) {
    const all = stored.get(nameOf(image)) ?? [], own = all.filter(entry => entry.picture === image.picture);
    const chosen = new Map();
    for (const entry of own.sort((a, b) => a.page - b.page)) {
      const finding = findingAt(image, entry.row, entry.col), held = chosen.get(finding);
      if (!held || held.row !== finding?.row || held.col !== finding?.col) chosen.set(finding, entry);
    }
    // Other options may list other findings. The download keeps the marks of those that are gone.
    image.strays = image.boxes ? [] : own.filter(entry => entry.mark && !findingAt(image, entry.row, entry.col));
    for (const finding of image.findings) {
      const given = finding.told, entry = chosen.get(finding);
      // The marks file of this run is newer than what was marked on an earlier page.
      const wins = entry && (entry.page >= written || !given.mark);
      if (entry && !wins && entry.mark !== given.mark) overruled++;
      finding.mark = (wins ? entry.mark : given.mark) ?? "";
      finding.note = (wins ? entry.note : given.note || entry?.note) ?? "";
    }
    const stale = all.some(entry => entry.mark && !onPage.has(nameOf(image) + entry.picture));
    if (stale && !own.length && image.findings.length) changed.push(image.name);
  }
  const some = changed.slice(0, 5).join(", ") + (changed.length > 5 ? ` and ${changed.length - 5} more` : "");
  return [
    some && `Earlier marks are not applied where the picture has changed since: ${some}.`,
    overruled && `The run's marks file overrules ${plural(overruled, "earlier mark")} of this browser.`,
  ];
}
// `changes` are pairs of a finding and its new `mark`, `note` or both.
function store(changes) {
  readMarks(); // Another tab may have changed the field that is to stay.
  for (const [finding, change] of changes) {
    const { mark, note } = Object.assign(finding, change), value = JSON.stringify({ mark, note, page: written });
    try {
      localStorage.setItem(keyOf(finding), value);
      unsaved.delete(keyOf(finding));
    } catch {
      unsaved.set(keyOf(finding), value);
      tell("This browser does not keep the marks. Download them before you leave the page.");
    }
  }
  refreshMarks();
}
const setMarks = (some, mark) => store(some.map(finding => [finding, { mark }]));
const allAre = (some, mark) => some.every(finding => finding.mark === mark);
const oneLine = text => text.replace(/[\p{Cc}\u2028\u2029]+/gu, " ").trim();

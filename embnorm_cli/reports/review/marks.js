"use strict";
// The images and the findings of the page, as the other scripts see them.
const byId = id => document.getElementById(id);
const element = (tag, ...content) => { const node = document.createElement(tag); node.append(...content); return node; };
const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const plain = text => text.normalize("NFC").toLowerCase();
const accepting = "accepting" in document.body.dataset;
const data = JSON.parse(byId("data").textContent);
const [main, sheet, viewer] = ["main", "#sheet", "dialog"].map(selector => document.querySelector(selector));

const images = [...main.children].map((node, order) => ({
  node, order, name: node.querySelector("h2").textContent, searched: plain(node.dataset.searched),
  input: node.dataset.input, part: node.dataset.part, boxes: "boxes" in node.dataset,
  // To accept a new page is not to accept that the same page is missing.
  picture: [node.dataset.picture, node.dataset.change].filter(Boolean).join("-"),
}));
const findings = images.flatMap(image => image.findings = [...image.node.querySelectorAll(".finding")].map(node => ({
  image, node, name: image.name, tile: null, row: +node.dataset.row, col: +node.dataset.col,
  rank: +node.dataset.rank, passed: "passed" in node.dataset, mark: "", note: "",
})));
findings.forEach((finding, index) => { finding.told = data.findings[index]; });
const lastRank = Number.MAX_SAFE_INTEGER;
const ranked = [...findings].sort((a, b) =>
  a.passed - b.passed || (a.rank || lastRank) - (b.rank || lastRank) || b.node.dataset.score - a.node.dataset.score);
ranked.forEach((finding, order) => { finding.order = order; });
const findingOf = new WeakMap(findings.map(finding => [finding.node, finding]));

// The finding at a place: of those whose box holds it, the nearest. A screenshot's must be exact.
function findingAt(image, row, col) {
  const away = one => Math.abs(one.row - row) + Math.abs(one.col - col);
  const holds = ({ told: { box: [top, left, bottom, right] } }) => top <= row && row < bottom && left <= col && col < right;
  return image.findings.filter(one => away(one) === 0 || (!image.boxes && holds(one))).sort((a, b) => away(a) - away(b))[0];
}
function factList(facts) {
  return facts.flatMap(([name, value]) => [element("dt", name), element("dd", value)]);
}
function tell(...sentences) {
  byId("notice").textContent = sentences.filter(Boolean).join(" ");
  byId("notice").hidden = !byId("notice").textContent;
}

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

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
  rows: JSON.parse(node.dataset.rows ?? "[]").map(([row, col, mark, note]) => ({ row, col, mark, note })),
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

// The finding at a mark's pixel, or else the only one within its reach. The reach ends before
// halfway to the next finding of the review, so that a mark never goes to a neighbour. A
// screenshot's findings do not move. `finding_of` in marks.py has the same rule.
const REACH = 8;
const away = (a, b) => Math.max(Math.abs(a.row - b.row), Math.abs(a.col - b.col));
const reachOf = (place, reviewed) =>
  reviewed.map(other => away(place, other)).filter(Boolean).reduce((reach, gap) => Math.min(reach, (gap - 1) >> 1), REACH);
function findingAt(image, place, reach = REACH) {
  const near = image.findings.filter(one => away(one, place) <= (image.boxes ? 0 : reach));
  return near.length === 1 ? near[0] : near.find(one => !away(one, place));
}
// Where marks from two sources disagree, "real" wins, as in the command. It is also Reject.
const merged = (held, other) => held === "real" ? held : other || held;

function factList(facts) {
  return facts.flatMap(([name, value]) => [element("dt", name), element("dd", value)]);
}
const sentences = list => list.filter(Boolean).join(" ");
// On screen wherever the page is scrolled to, and also in the viewer.
function tell(...list) {
  const text = sentences([...list, unsaved.size && "This browser does not keep the marks. Download them before you leave the page."]);
  byId("notice").firstElementChild.textContent = byId("told").textContent = text;
  byId("notice").hidden = !text || viewer.open;
  byId("told").hidden = !text;
}

// Marks and notes in the browser's storage. Each has a key of its own, of the image's name, its
// picture and the place: so it outlasts the run, and one tab never writes over another's.
const PREFIX = "embnorm-mark:", written = +document.body.dataset.written, { live } = document.body.dataset;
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
      byName.get(name).push({ ...JSON.parse(value), key, input, part, picture, row, col });
    } catch { /* It is not ours. */ }
  }
  return byName;
}
// Gives each finding its mark and its note, and each image the rows that have no finding.
function readMarks() {
  const stored = storedMarks(), onPage = new Set(images.map(image => nameOf(image) + image.picture));
  for (const image of images) {
    const all = stored.get(nameOf(image)) ?? [], own = all.filter(entry => entry.picture === image.picture);
    const chosen = new Map();
    for (const entry of own.sort((a, b) => a.page - b.page)) {
      const finding = findingAt(image, entry, entry.reach);
      if (finding && !(chosen.has(finding) && !away(finding, chosen.get(finding)))) chosen.set(finding, entry);
    }
    for (const finding of image.findings) {
      const entry = chosen.get(finding), { mark = "", note = "" } = finding.told;
      // What was marked on an earlier page is merged with the marks file of this run.
      const earlier = entry?.page < written && { mark: merged(entry.mark, mark), note: note || entry.note };
      const held = earlier || entry || { mark, note };
      Object.assign(finding, { mark: held.mark, note: held.note, key: entry?.key });
      finding.disputed = earlier && mark && entry.mark && mark !== entry.mark;
    }
    // Other options may list other findings. The download keeps the marks of those that are gone.
    const placed = new Set(chosen.values()), lost = own.filter(entry => !placed.has(entry) && (entry.mark || entry.note));
    const given = image.rows.filter(one => lost.every(entry => away(one, entry)));
    image.unplaced = [...lost, ...given].map(one => ({ ...one, image }));
    image.changed = !own.length && image.findings.length && all.some(entry => entry.mark && !onPage.has(nameOf(image) + entry.picture));
  }
}
// The marks of this live run whose images the page has dropped since.
function unlistedMarks() {
  const onPage = new Set(images.map(image => nameOf(image) + image.picture));
  return [...storedMarks().values()].flat()
    .filter(entry => live && entry.live === live && (entry.mark || entry.note) && !onPage.has(nameOf(entry) + entry.picture))
    .map(entry => ({ ...entry, image: entry }));
}
// `changes` are pairs of a finding and its new `mark`, `note` or both.
function store(changes) {
  readMarks(); // Another tab may have changed the field that is to stay.
  for (const [finding, change] of changes) {
    const { mark, note, key, reach = reachOf(finding, finding.image.findings) } = Object.assign(finding, change);
    const value = JSON.stringify({ mark, note, reach, page: written, live });
    unsaved.delete(key);
    try {
      localStorage.setItem(keyOf(finding), value);
      if (key && key !== keyOf(finding)) localStorage.removeItem(key); // The finding has moved.
    } catch {
      unsaved.set(keyOf(finding), value);
    }
  }
  refreshMarks();
}
const setMarks = (some, mark) => store(some.map(finding => [finding, { mark }]));
// Accepts the findings of a page that have no mark, are `inSight` and have their picture.
// Returns what to tell.
function acceptPage(image, inSight) {
  readMarks();
  const open = image.findings.filter(one => !one.mark), shown = open.filter(one => inSight.includes(one));
  const taken = shown.filter(one => one.node.querySelector("svg"));
  setMarks(taken, "false");
  const left = Object.entries({
    rejected: image.findings.filter(one => one.mark === "real").length,
    "hidden by the filter": open.length - shown.length,
    "without a picture": shown.length - taken.length,
  }).filter(([, count]) => count).map(([why, count]) => `${count} ${why}`).join(", ");
  return sentences([`${image.name}: accepted ${plural(taken.length, "finding")}.`, left && `The page keeps its baseline: ${left}.`]);
}
const allAre = (some, mark) => some.every(finding => finding.mark === mark);
const oneLine = text => text.replace(/[\p{Cc}\u2028\u2029]+/gu, " ").trim();

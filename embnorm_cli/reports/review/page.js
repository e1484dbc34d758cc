// The lists, the marks and the viewer. This follows pair.js in one script.
const accepting = "accepting" in document.body.dataset;
const [view, filter, shownStatus, sort, heat, viewerHeat, outline] =
  ["view", "filter", "status", "sort", "heat", "viewer-heat", "outline"].map(byId);
const [main, sheet, viewer, nav] = ["main", "#sheet", "dialog", "nav"].map(s => document.querySelector(s));
const plain = text => text.normalize("NFC").toLowerCase();

const images = [...main.children].map((node, order) => ({
  node, order, name: node.querySelector("h2").textContent, searched: plain(node.dataset.searched),
}));
const findings = images.flatMap(image => image.findings = [...image.node.querySelectorAll(".finding")].map(node => {
  const { row, col } = node.dataset;
  return { image, node, tile: null, key: JSON.stringify([image.name, row, col]) };
}));
const strongestFirst = [...findings].sort((a, b) => b.node.dataset.score - a.node.dataset.score);
strongestFirst.forEach((finding, order) => Object.assign(finding, { order, name: finding.image.name }));
const findingOf = new WeakMap(findings.map(finding => [finding.node, finding]));

// Marks. A sandboxed page has no storage, and then they last until it is left.
const storeKey = `embnorm-marks-${document.body.dataset.run}`;
let marks = {};
function loadMarks() {
  try { marks = JSON.parse(localStorage.getItem(storeKey)) ?? {}; } catch { /* Keep those in memory. */ }
}
function showMark({ node, tile, key }) {
  for (const shown of tile ? [node, tile] : [node]) {
    if (marks[key]) shown.dataset.mark = marks[key]; else delete shown.dataset.mark;
  }
}
const allAre = (some, value) => some.every(({ key }) => marks[key] === value);
function showAccepted({ node, findings }) {
  const button = node.querySelector(".accept-page");
  button?.setAttribute("aria-pressed", allAre(findings, "false"));
  button?.removeAttribute("hidden");
}
// Marks some findings of one image, or unmarks them if they all have this mark.
function mark(some, value) {
  loadMarks(); // Another tab may have added some.
  const undo = allAre(some, value);
  for (const { key } of some) if (undo) delete marks[key]; else marks[key] = value;
  try { localStorage.setItem(storeKey, JSON.stringify(marks)); } catch { /* As above. */ }
  some.forEach(showMark);
  showAccepted(some[0].image);
  showCount();
}
function download() {
  const cell = text => `"${(/^\s*[-=+@＝＋－＠]/.test(text) ? `'${text}` : text).replaceAll('"', '""')}"`;
  const rows = strongestFirst.map(({ image, node, key }) => {
    const { rank, row, col, score } = node.dataset, { input, part } = image.node.dataset;
    return [cell(input), cell(part), rank, row, col, score, marks[key] ?? ""].join(",");
  });
  const text = ["\ufeffinput,part,rank,row,col,score,mark", ...rows, ""].join("\r\n");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: "marks.csv" }).click();
}

// The two lists.
const collator = new Intl.Collator(undefined, { numeric: true });
const orders = {
  worst: (a, b) => a.order - b.order,
  best: (a, b) => b.order - a.order,
  name: (a, b) => collator.compare(a.name, b.name) || a.order - b.order,
};
const arranged = new Map([[main, "worst"]]);
let listed = [], countText = "";
function tileOf(finding) {
  if (!finding.tile) {
    const name = document.createElement("span");
    name.textContent = name.title = finding.image.node.dataset.searched;
    finding.tile = finding.node.cloneNode(true);
    finding.tile.append(name);
    findingOf.set(finding.tile, finding);
  }
  return finding.tile;
}
function showCount() {
  byId("count").textContent = countText;
  byId("download").textContent = `Marks as CSV (${Object.keys(marks).length})`;
}
function show() {
  const asSheet = view.value === "sheet", wanted = plain(filter.value.trim());
  for (const { node, name, searched } of images) {
    // The folder that all share is searched only if a slash is typed.
    const found = (wanted.includes("/") ? plain(name) : searched).includes(wanted);
    node.hidden = !found || (shownStatus.value !== "" && node.dataset.status !== shownStatus.value);
  }
  const [list, items] = asSheet ? [sheet, [...findings]] : [main, [...images]];
  items.sort(orders[sort.value]);
  if (arranged.get(list) !== sort.value) {
    for (const item of items) list.append(asSheet ? tileOf(item) : item.node);
    arranged.set(list, sort.value);
  }
  if (asSheet) for (const { tile, image } of findings) tile.hidden = image.node.hidden;
  const shown = items.filter(item => !(item.image ?? item).node.hidden);
  listed = asSheet ? shown : shown.flatMap(({ node }) => [...node.querySelectorAll(".finding")].map(n => findingOf.get(n)));
  countText = `${shown.length} shown`;
  main.hidden = asSheet;
  sheet.hidden = !asSheet;
  for (const one of [main, sheet]) one.classList.toggle("no-heat", !heat.checked);
  showCount();
}
function showFromStart() {
  show();
  const start = document.querySelector("header").offsetHeight;
  if (scrollY > start) scrollTo(0, start);
}

// The viewer.
let at = 0;
function fill(id, content) {
  byId(id).hidden = !content;
  byId(id).firstElementChild.replaceChildren(content ?? "");
}
function placeOn(image, crop) {
  const whole = image.node.querySelector(".whole")?.cloneNode(true);
  if (!whole || !crop) return whole;
  const frame = document.createElementNS(whole.namespaceURI, "rect");
  const { x, y, width, height } = crop.viewBox.baseVal;
  const style = { fill: "none", stroke: "#0ff", "stroke-width": 2, "vector-effect": "non-scaling-stroke" };
  for (const [name, value] of Object.entries({ x, y, width, height, ...style })) frame.setAttribute(name, value);
  whole.append(frame);
  return whole;
}
function open(index) {
  at = Math.max(0, Math.min(index, listed.length - 1));
  const { image, node, key } = listed[at], { row, col, size } = node.dataset;
  const crop = node.querySelector("svg"), reference = node.querySelector("img")?.cloneNode();
  byId("viewed").textContent = image.name;
  byId("facts").textContent =
    `${at + 1} of ${listed.length} · ${node.querySelector("span").textContent} · ${size} · row ${row}, col ${col}`;
  const paired = "boxes" in image.node.dataset;
  for (const edit of image.node.querySelectorAll(".edits li")) byId("facts").append(` · ${edit.textContent}`);
  fill("crop", paired ? null : crop.cloneNode(true));
  fill("place", placeOn(image, crop));
  fill("reference", paired ? null : reference && Object.assign(reference, { hidden: false }));
  byId("reference").lastElementChild.textContent = reference ? `The same place in ${reference.alt}` : "";
  for (const value of ["real", "false"]) byId(value).setAttribute("aria-pressed", marks[key] === value);
  viewer.classList.toggle("no-heat", !viewerHeat.checked);
  viewer.classList.toggle("no-outline", !outline.checked);
  byId("accept-page").setAttribute("aria-pressed", allAre(image.findings, "false"));
  viewerHeat.parentElement.hidden = paired;
  if (!viewer.open) viewer.showModal();
  showPair(paired ? node : null, image.node.dataset.change);
}
function decide(value) {
  mark([listed[at]], value);
  open(marks[listed[at].key] ? at + 1 : at);
}
function acceptPage() {
  const { image, key } = listed[at];
  mark(image.findings, "false");
  const next = listed.findIndex((other, index) => index > at && other.image !== image);
  open(marks[key] && next > 0 ? next : at);
}

const actions = {
  previous: () => open(at - 1), next: () => open(at + 1), close: () => viewer.close(),
  real: () => decide("real"), false: () => decide("false"), download,
  "accept-page": acceptPage, flip, beside,
};
for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);
const keys = {
  arrowleft: "previous", arrowright: "next", r: "real", f: "false", h: "viewer-heat", o: "outline",
  x: "flip", s: "beside", ...(accepting && { a: "false", p: "accept-page" }),
};
document.addEventListener("keydown", event => {
  const id = keys[event.key.toLowerCase()];
  if (viewer.open && id && !byId(id).closest("[hidden]") && !(event.ctrlKey || event.metaKey || event.altKey)) {
    event.preventDefault();
    byId(id).click();
  }
});
document.addEventListener("click", ({ target }) => {
  const node = target.closest(".finding") ?? target.closest("article .whole")?.nextElementSibling;
  if (findingOf.has(node)) open(listed.indexOf(findingOf.get(node)));
  const page = target.closest(".accept-page")?.closest("article");
  if (page) mark(images.find(image => image.node === page).findings, "false");
});
for (const box of [viewerHeat, outline]) box.addEventListener("change", () => open(at));
filter.addEventListener("input", showFromStart);
for (const control of [view, shownStatus, sort]) control.addEventListener("change", showFromStart);
heat.addEventListener("change", show);
// After Back, the browser restores the controls only once the page has been shown.
addEventListener("pageshow", () => setTimeout(show));
nav.hidden = false;
loadMarks();
findings.forEach(showMark);
images.forEach(showAccepted);
show();

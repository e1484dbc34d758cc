// The two lists, of images and of findings, with their filters and their counts.
const [view, filter, shownStatus, shownMark, sort, heat] = ["view", "filter", "status", "marked", "sort", "heat"].map(byId);
const collator = new Intl.Collator(undefined, { numeric: true });
const orders = {
  worst: (a, b) => a.order - b.order,
  best: (a, b) => b.order - a.order,
  name: (a, b) => collator.compare(a.name, b.name) || a.order - b.order,
};
const arranged = new Map([[main, "worst"]]);
// The findings and the hot spots that show, in their order.
let listed = [];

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
function showMarks() {
  for (const { node, tile, mark } of findings) {
    for (const shown of tile ? [node, tile] : [node]) {
      if (!mark) delete shown.dataset.mark; else if (shown.dataset.mark !== mark) shown.dataset.mark = mark;
    }
  }
  for (const image of accepting ? images : []) {
    const button = image.node.querySelector(".accept-page");
    button?.setAttribute("aria-pressed", allAre(image.findings, "false"));
    button?.removeAttribute("hidden");
  }
  const changed = images.filter(image => image.changed).map(image => image.name), disputed = findings.filter(one => one.disputed).length;
  const some = changed.slice(0, 5).join(", ") + (changed.length > 5 ? ` and ${changed.length - 5} more` : "");
  byId("earlier").textContent = sentences([
    some && `Earlier marks are not applied where the picture has changed since: ${some}.`,
    disputed && `The run's marks file and this browser disagree on ${plural(disputed, "finding")}, where real wins.`,
  ]);
  byId("earlier").hidden = !byId("earlier").textContent;
  const unplaced = images.flatMap(image => image.unplaced).filter(one => one.mark || one.note), [summary, list] = byId("unplaced").children;
  byId("unplaced").hidden = !unplaced.length;
  summary.textContent = `${plural(unplaced.length, "mark")} unplaced: at no finding of this page, but kept in Marks as CSV`;
  list.replaceChildren(...unplaced.map(({ image, row, col, mark, note }) =>
    element("li", sentences([`${image.name}, row ${row}, col ${col}:`, mark, note && `“${note}”`]))));
  byId("download").textContent = `Marks as CSV (${findings.filter(one => one.mark).length})`;
  byId("real-count").textContent = `${findings.filter(one => one.mark === "real").length} real:`;
}
function show() {
  const asSheet = view.value === "sheet", wanted = plain(filter.value.trim());
  // The hot spot of an image that passed is no finding, so the sheet has it only on request.
  const counts = one => !one.passed || one.mark || shownStatus.value === "ok";
  const fits = one => !shownMark.value || (counts(one) && (one.mark || "unmarked") === shownMark.value);
  for (const { node, name, searched, findings } of images) {
    // The folder that all share is searched only if a slash is typed.
    const found = (wanted.includes("/") ? plain(name) : searched).includes(wanted);
    const inState = !shownStatus.value || shownStatus.value.split(" ").includes(node.dataset.status);
    node.hidden = !found || !inState || (shownMark.value !== "" && !findings.some(fits));
  }
  const [list, items] = asSheet ? [sheet, [...findings]] : [main, [...images]];
  items.sort(orders[sort.value]);
  if (arranged.get(list) !== sort.value) {
    for (const item of items) list.append(asSheet ? tileOf(item) : item.node);
    arranged.set(list, sort.value);
  }
  for (const one of findings) {
    one.node.hidden = one.image.node.hidden || !fits(one);
    if (one.tile) one.tile.hidden = one.node.hidden || !counts(one);
  }
  listed = asSheet ? items.filter(one => !one.tile.hidden) : items.flatMap(image => image.findings).filter(one => !one.node.hidden);
  const shownImages = images.filter(image => !image.node.hidden).length, spots = listed.filter(one => one.passed).length;
  byId("count").textContent = [
    !asSheet && plural(shownImages, accepting ? "page" : "image"), plural(listed.length - spots, "finding"),
    asSheet && spots && `${plural(spots, "hot spot")} that passed`,
  ].filter(Boolean).join(", ");
  const filtered = Boolean(wanted || shownStatus.value || shownMark.value);
  byId("nothing").hidden = (asSheet ? listed.length : shownImages) > 0 || !images.length;
  byId("nothing").firstElementChild.textContent =
    !filtered ? "There is no finding." : wanted ? `Nothing matches “${filter.value.trim()}”.` : "Nothing matches these filters.";
  byId("show-all").hidden = !filtered;
  main.hidden = asSheet;
  sheet.hidden = !asSheet;
  for (const one of [main, sheet]) one.classList.toggle("no-heat", !heat.checked);
}
function showFromStart() {
  show();
  const start = document.querySelector("header").offsetHeight;
  if (scrollY > start) scrollTo(0, start);
}
function showAll() {
  filter.value = shownStatus.value = shownMark.value = "";
  showFromStart();
}
// Go to the first of these findings that still shows.
function returnTo(some) {
  const finding = some.find(one => listed.includes(one)), node = sheet.hidden ? finding?.node : finding?.tile;
  node?.scrollIntoView({ block: "nearest", inline: "nearest" });
  node?.focus({ preventScroll: true });
}

// The buttons and the keys, and the start.
function refreshMarks() {
  readMarks();
  showMarks();
  if (viewer.open) showViewerMarks();
}
function refreshAll() {
  refreshMarks();
  if (!viewer.open) show();
}
const isPressed = button => button.getAttribute("aria-pressed") === "true";
const clicks = {
  previous: () => goTo(at - 1), next: () => goTo(at + 1), close: () => viewer.close(),
  real: () => decide(isPressed(byId("real")) ? "" : "real"),
  false: () => decide(isPressed(byId("false")) ? "" : "false"),
  unmark: () => decide(""),
  "accept-page": () => isPressed(byId("accept-page")) ? setMarks(queue[at].image.findings, "") : acceptPage(),
  "zoom-in": () => zoomStep(1), "zoom-out": () => zoomStep(-1), fit: () => zoomTo(zoom?.fit), actual: () => zoomTo(1),
  flip, beside, "show-all": showAll, download: downloadMarks, load: () => byId("marks-file").click(),
  "real-csv": withRealOnes(downloadTable), "real-geojson": withRealOnes(downloadLayer), print: withRealOnes(printReport),
};
for (const [id, action] of Object.entries(clicks)) byId(id).addEventListener("click", action);

const press = id => () => byId(id).closest("[hidden]") || byId(id).click();
const repeating = {
  arrowleft: clicks.previous, arrowright: clicks.next, "+": clicks["zoom-in"], "=": clicks["zoom-in"], "-": clicks["zoom-out"],
};
// Only U takes a mark away: the mark that a key finds may have come from another tab.
const keys = {
  ...repeating, r: () => decide("real"), f: () => decide("false"), u: clicks.unmark, n: () => noteBox.focus(),
  0: clicks.fit, 1: clicks.actual, h: press("viewer-heat"), o: press("outline"), x: press("flip"), s: press("beside"),
  ...(accepting && { a: () => decide("false"), p: acceptPage }),
};
document.addEventListener("keydown", event => {
  if (!viewer.open || event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
  const key = event.key.toLowerCase();
  if (event.target === noteBox) {
    if (key === "enter" || key === "escape") { event.preventDefault(); viewer.focus(); }
  } else if (keys[key] || (key === "enter" && event.repeat)) {
    event.preventDefault();
    // A key that is held down would mark findings that nobody has seen.
    if (!event.repeat || repeating[key]) keys[key]();
  }
});
document.addEventListener("click", ({ target }) => {
  const node = target.closest(".finding") ?? target.closest("article .whole")?.parentElement.querySelector(".finding:not([hidden])");
  if (findingOf.has(node)) openViewer(findingOf.get(node));
  const button = target.closest(".accept-page");
  if (button) setMarks(images.find(image => image.node.contains(button)).findings, isPressed(button) ? "" : "false");
});

noteBox.addEventListener("input", () => store([[queue[at], { note: oneLine(noteBox.value) }]]));
byId("marks-file").addEventListener("change", loadChosenFile);
for (const box of [viewerHeat, outline]) box.addEventListener("change", showLayers);
[cropPane, referencePane].forEach(makeZoomable);
viewer.addEventListener("close", afterClosing);
filter.addEventListener("input", showFromStart);
for (const control of [view, shownStatus, shownMark, sort]) control.addEventListener("change", showFromStart);
heat.addEventListener("change", show);
addEventListener("popstate", afterBack);
addEventListener("resize", () => viewer.open && drawPictures());
addEventListener("storage", refreshAll);
addEventListener("beforeprint", buildReport);
// After Back, the browser restores the controls only once the page has been shown.
addEventListener("pageshow", () => setTimeout(refreshAll));

document.querySelector("nav").hidden = false;
byId("real-geojson").hidden = !findings.some(one => one.told.features?.length);
tell(...readMarks());
refreshAll();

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
const clicks = {
  previous: () => goTo(at - 1), next: () => goTo(at + 1), close: () => viewer.close(),
  // Only Unmark takes a mark away: the next finding may have one already, also from another tab.
  real: () => decide("real"), false: () => decide("false"), unmark: () => decide(""), "accept-page": acceptViewedPage,
  flip: () => showOnly(only === "reference" ? "crop" : "reference"), beside: () => showOnly(""),
  "zoom-in": () => zoomStep(1), "zoom-out": () => zoomStep(-1), fit: () => zoomTo(zoom?.fit), actual: () => zoomTo(1),
  dismiss: () => { byId("notice").hidden = true; }, "show-all": showAll, download: downloadMarks, load: () => byId("marks-file").click(),
  "real-csv": withRealOnes(downloadTable), "real-geojson": withRealOnes(downloadLayer), print: withRealOnes(printReport),
};
for (const [id, action] of Object.entries(clicks)) byId(id).addEventListener("click", action);

const press = id => () => byId(id).closest("[hidden]") || byId(id).click();
const repeating = {
  arrowleft: clicks.previous, arrowright: clicks.next, "+": clicks["zoom-in"], "=": clicks["zoom-in"], "-": clicks["zoom-out"],
};
const keys = {
  ...repeating, r: clicks.real, f: clicks.false, u: clicks.unmark, n: () => noteBox.focus(),
  0: clicks.fit, 1: clicks.actual, h: press("viewer-heat"), o: press("outline"), x: press("flip"), s: press("beside"),
  ...(accepting && { a: clicks.false, p: acceptViewedPage }),
};
// A held key, or the second half of a double click, would mark a finding that nobody has seen.
// The first half may also have opened or closed the viewer. Not every browser counts taps.
const DOUBLE_CLICK = 500, MARKING = "#real, #false, #unmark, #accept-page, .accept-page";
let lastClick = null;
document.addEventListener("click", event => {
  if (!event.detail) return; // It is a key's.
  const button = event.target.closest(MARKING), soon = event.timeStamp - lastClick?.timeStamp < DOUBLE_CLICK;
  const again = event.detail > 1 || (soon && (isNear(event, lastClick) || button?.contains(lastClick.target)));
  if (button && again) event.stopPropagation();
  lastClick = event;
}, { capture: true });
document.addEventListener("keydown", event => {
  if (event.key === "Enter" && event.repeat) return event.preventDefault();
  if (!viewer.open || event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
  const key = event.key.toLowerCase();
  if (event.target === noteBox) {
    if (key === "enter" || key === "escape") { event.preventDefault(); viewer.focus(); }
  } else if (keys[key]) {
    event.preventDefault();
    if (!event.repeat || repeating[key]) keys[key]();
  }
});
document.addEventListener("click", ({ target }) => {
  const node = target.closest(".finding") ?? target.closest("article .whole")?.parentElement.querySelector(".finding:not([hidden])");
  if (findingOf.has(node)) openViewer(findingOf.get(node));
  const button = target.closest(".accept-page"), image = button && images.find(one => one.node.contains(button));
  if (button?.getAttribute("aria-pressed") === "false") tell(acceptPage(image, listed));
  else if (button) {
    readMarks();
    setMarks(image.findings.filter(one => one.mark === "false"), "");
    tell();
  }
});

noteBox.addEventListener("input", () => { store([[queue[at], { note: oneLine(noteBox.value) }]]); tell(); });
byId("marks-file").addEventListener("change", loadChosenFile);
for (const box of [viewerHeat, outline]) box.addEventListener("change", showLayers);
panes.forEach(makeZoomable);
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
refreshAll();

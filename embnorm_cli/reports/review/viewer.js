// Zoom and pan, by buttons, wheel, drag and pinch. The panes that show keep to the same place.
const MOST_ZOOM = 32;
// A double click, a double tap and a resting pointer each stay within so many pixels.
const SAME_POINT = 24;
const isNear = (a, b) => Boolean(a && b) && Math.hypot(a.x - b.x, a.y - b.y) <= SAME_POINT;
// `panes` hold pictures of `width` by `height` pixels, which show whole at the factor `fit`.
// `focus` is the finding's place and `held` the one that zoom keeps in view, as shares of that size.
let zoom = null;

// The held place stays under `point`, or without one in the middle. A picture's edge may keep it
// from getting there, so the place is chosen anew only after a pan, or for another point.
function zoomTo(factor, pane = zoom?.panes[0], point = null) {
  if (!zoom) return;
  const frame = pane.getBoundingClientRect(), picture = () => pane.firstElementChild.getBoundingClientRect();
  const { x, y } = point ?? { x: frame.x + pane.clientWidth / 2, y: frame.y + pane.clientHeight / 2 };
  const panned = Math.abs(pane.scrollLeft - zoom.left) + Math.abs(pane.scrollTop - zoom.top) > 2, before = picture();
  if (panned || (point && !isNear(point, zoom.point))) {
    zoom.held = [(x - before.x) / before.width, (y - before.y) / before.height];
    zoom.point = point;
  }
  if (!point && !(zoom.factor > zoom.fit)) zoom.held = zoom.focus;
  zoom.factor = Math.max(Math.min(zoom.fit, 1), Math.min(factor, Math.max(MOST_ZOOM, zoom.fit)));
  const size = { width: `${zoom.width * zoom.factor}px`, height: `${zoom.height * zoom.factor}px` };
  for (const one of zoom.panes) Object.assign(one.firstElementChild.style, size);
  byId("factor").textContent = ` · ${Math.round(100 * zoom.factor)}%`;
  const after = picture(), [across, down] = zoom.held;
  pane.scrollBy(after.x + across * after.width - x, after.y + down * after.height - y);
  Object.assign(zoom, { left: pane.scrollLeft, top: pane.scrollTop }, !point && { point });
  follow(pane);
}
// To the next power of two, up or down.
function zoomStep(direction) {
  const level = Math.log2(zoom?.factor ?? 1);
  zoomTo(2 ** (direction > 0 ? Math.floor(level + .01) + 1 : Math.ceil(level - .01) - 1));
}
function follow(pane) {
  if (!zoom.panes.includes(pane)) return;
  for (const other of zoom.panes) {
    const apart = Math.abs(other.scrollLeft - pane.scrollLeft) + Math.abs(other.scrollTop - pane.scrollTop);
    if (apart >= 1) other.scrollTo(pane.scrollLeft, pane.scrollTop);
  }
}
function makeZoomable(pane) {
  const on = (type, listener) => pane.addEventListener(type, event => zoom && listener(event), { passive: false });
  const spread = ([a, b]) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
  let pinch = null;
  on("scroll", () => follow(pane));
  on("dragstart", event => event.preventDefault());
  on("mousemove", ({ buttons, movementX, movementY, target }) => {
    if (buttons === 1 && target !== pane) pane.scrollBy(-movementX, -movementY);
  });
  on("dblclick", event => zoomTo(2 * zoom.factor, pane, event));
  on("wheel", event => {
    if (!event.ctrlKey && !event.metaKey) return; // A plain wheel scrolls.
    event.preventDefault();
    zoomTo(zoom.factor * 2 ** (-Math.max(-50, Math.min(event.deltaY, 50)) / 100), pane, event);
  });
  on("touchstart", ({ touches }) => { pinch = touches.length === 2 ? zoom.factor / spread(touches) : null; });
  on("touchmove", event => {
    if (!pinch || event.touches.length !== 2) return;
    event.preventDefault();
    const [a, b] = event.touches;
    zoomTo(pinch * spread([a, b]), pane, { x: (a.clientX + b.clientX) / 2, y: (a.clientY + b.clientY) / 2 });
  });
}

// The viewer: one finding at a time, with its facts, to be marked. Any reference or baseline is
// beside it, or flipped with it in place.
const [viewerHeat, outline, noteBox, pair] = ["viewer-heat", "outline", "note", "pair"].map(byId);
const panes = ["crop", "reference"].map(id => byId(id).firstElementChild);
const MOST_OPENING_ZOOM = 12;
// The queue is fixed on opening, so that a filter does not take away what was just marked.
let queue = [], at = 0, only = "";

function fill(id, content, ...caption) {
  byId(id).hidden = !content;
  byId(id).firstElementChild.replaceChildren(content ?? "");
  byId(id).lastElementChild.replaceChildren(...caption);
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
function drawPictures() {
  const { image, node, row, col } = queue[at], [crop, other] = ["svg", "img"].map(tag => node.querySelector(tag));
  const reference = other && crop.cloneNode(true);
  reference?.querySelectorAll(".heat, .outline").forEach(layer => layer.remove());
  reference?.querySelector("image").setAttribute("href", other.src);
  const alone = image.node.dataset.change === "missing" ? "The baseline, which has no screenshot now" : "The screenshot";
  const kept = node.dataset.reduced ? ` · too large for the page, which holds it at ${node.dataset.reduced}%` : "";
  const caption = [!image.boxes ? "The finding" : other ? "After" : alone, Object.assign(element("span"), { id: "factor" }), kept];
  fill("crop", crop?.cloneNode(true) ?? element("p", "This picture was left out."), ...caption);
  fill("reference", reference, `${image.boxes ? "Before:" : "The same place in"} ${other?.alt}`);
  fill("place", placeOn(image, crop), "Its place");
  pair.classList.toggle("boxes", image.boxes);
  if (other && only) pair.dataset.only = only; else delete pair.dataset.only;
  byId("flip").hidden = byId("beside").hidden = !other;
  byId("beside").disabled = !only;
  zoom = null;
  if (!crop) return;
  const { x, y, width, height } = crop.viewBox.baseVal;
  const fit = Math.min((panes[0].offsetWidth - 1) / width, (panes[0].offsetHeight - 1) / height);
  // A screenshot opens at a whole factor, and never under 1, so that every pixel shows as it is.
  const opening = image.boxes ? Math.max(1, Math.min(Math.floor(fit), MOST_OPENING_ZOOM)) : fit;
  // The middle of a change's box, or its strongest pixel if the box is larger than the pane.
  const box = panes[0].querySelector(".box")?.getBBox() ?? {};
  const middle = (start, size, room, peak) => size <= room ? start + size / 2 : peak + .5;
  const across = middle(box.x, box.width, panes[0].clientWidth, col), down = middle(box.y, box.height, panes[0].clientHeight, row);
  zoom = { panes: panes.slice(0, other ? 2 : 1), width, height, fit, focus: [(across - x) / width, (down - y) / height] };
  zoomTo(opening);
}
function showOnly(side) {
  const flipping = only && side;
  only = side;
  if (flipping) pair.dataset.only = side; else drawPictures();
}
function showLayers() {
  viewer.classList.toggle("no-heat", !viewerHeat.checked);
  viewer.classList.toggle("no-outline", !outline.checked);
}
function showViewerMarks() {
  const { mark, note } = queue[at];
  for (const value of ["real", "false"]) byId(value).setAttribute("aria-pressed", mark === value);
  byId("unmark").setAttribute("aria-disabled", !mark);
  if (document.activeElement !== noteBox) noteBox.value = note;
}
// A step beyond the last finding stays there, and says that it is the end.
function goTo(index, news = "") {
  noteBox.blur();
  at = Math.max(0, Math.min(index, queue.length - 1));
  const { image, node, row, col, passed, told } = queue[at], badge = image.node.querySelector(".badge");
  byId("viewed").textContent = byId("viewed").title = image.name;
  Object.assign(byId("verdict"), { className: badge.className, textContent: badge.textContent, hidden: badge.matches(".scored") });
  byId("facts").textContent = [
    `${passed ? "Hot spot " : ""}${at + 1} of ${queue.length}`, node.querySelector("span").textContent, node.dataset.size,
    `row ${row}, col ${col}`,
    ...[...node.querySelectorAll(".on-overlay"), ...image.node.querySelectorAll(".edits li")].map(one => one.textContent),
  ].join(" · ");
  byId("details").replaceChildren(...factList(told.facts));
  const open = queue.filter(one => !one.mark).length;
  tell(news, index >= queue.length && `That was the last one. ${open ? `${open} of ${queue.length} unmarked.` : "All are marked."}`);
  byId("previous").setAttribute("aria-disabled", at === 0);
  byId("next").setAttribute("aria-disabled", at === queue.length - 1);
  viewerHeat.parentElement.hidden = image.boxes;
  showLayers();
  showViewerMarks();
  drawPictures();
}
function decide(mark) {
  setMarks([queue[at]], mark);
  if (mark) goTo(at + 1); else tell();
}
// On to a finding of this page that is still open, or else to the next page.
function acceptViewedPage() {
  const { image } = queue[at], news = acceptPage(image, queue);
  const open = queue.findIndex(one => one.image === image && !one.mark);
  const next = queue.findIndex((one, index) => index > at && one.image !== image);
  goTo(open >= 0 ? open : next >= 0 ? next : queue.length, news);
}

// The open viewer is an entry in the history, so that Back closes it and stays on the page.
let goingBack = false;
function enterHistory() {
  if (goingBack || history.state?.viewer) return;
  try {
    history.scrollRestoration = "manual";
    history.pushState({ viewer: true }, "");
  } catch { /* A sandbox may forbid it. */ }
}
function openViewer(finding) {
  queue = listed.filter(one => one.passed === finding.passed);
  at = queue.indexOf(finding);
  viewer.showModal();
  viewer.focus();
  enterHistory();
  goTo(at);
}
function afterClosing() {
  if (viewer.open) return;
  tell();
  show();
  returnTo([...queue.slice(at), ...queue.slice(0, at).reverse()]);
  if (history.state?.viewer && !goingBack) {
    goingBack = true;
    history.back();
  }
}
function afterBack() {
  const own = goingBack;
  goingBack = false;
  if (own && viewer.open) return enterHistory();
  viewer.close();
  setTimeout(() => { if (!viewer.open) history.scrollRestoration = "auto"; });
}

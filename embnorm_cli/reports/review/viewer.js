// Zoom and pan, by buttons, wheel, drag and pinch. The panes that show keep to the same place.
const MOST_ZOOM = 32;
const percent = factor => `${Math.round(100 * factor)}%`;
let zoom = null;

// `draw` sizes the panes' contents for a factor. At `fit`, they show whole. `focus` is the
// finding's place, as shares of their width and height.
function startZoom(panes, draw, fit, factor, focus = null) {
  zoom = { panes, draw, fit, factor, focus };
  draw(factor);
}
// What lies under `point` of `pane` stays there. Without a point, the middle does, or from
// the whole picture the finding comes to the middle.
function zoomTo(factor, pane = zoom?.panes[0], point = null) {
  if (!zoom) return;
  const frame = pane.getBoundingClientRect(), before = pane.firstElementChild.getBoundingClientRect();
  const { x, y } = point ?? { x: frame.x + pane.clientWidth / 2, y: frame.y + pane.clientHeight / 2 };
  const whole = !point && zoom.factor <= zoom.fit && zoom.focus;
  const [across, down] = whole || [(x - before.x) / before.width, (y - before.y) / before.height];
  zoom.factor = Math.max(Math.min(zoom.fit, 1), Math.min(factor, Math.max(MOST_ZOOM, zoom.fit)));
  zoom.draw(zoom.factor);
  const after = pane.firstElementChild.getBoundingClientRect();
  pane.scrollBy(after.x + across * after.width - x, after.y + down * after.height - y);
  follow(pane);
}
// To the next power of two, up or down.
function zoomStep(direction) {
  const level = Math.log2(zoom?.factor ?? 1);
  zoomTo(2 ** (direction > 0 ? Math.floor(level + .01) + 1 : Math.ceil(level - .01) - 1));
}
function follow(pane) {
  if (!zoom?.panes.includes(pane)) return;
  for (const other of zoom.panes) {
    const apart = Math.abs(other.scrollLeft - pane.scrollLeft) + Math.abs(other.scrollTop - pane.scrollTop);
    if (apart >= 1) other.scrollTo(pane.scrollLeft, pane.scrollTop);
  }
}
function makeZoomable(pane) {
  const on = (type, listener) => pane.addEventListener(type, event => zoom && listener(event), { passive: false });
  const spread = ([a, b]) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
  let pinch = null;
  pane.classList.add("zoomable");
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

// A change in a screenshot, before and after: side by side, or flipped in place.
const pair = byId("pair"), sides = [byId("before"), byId("after")];
const panes = sides.map(side => side.lastElementChild);
const MOST_OPENING_ZOOM = 12, PADDING = 4;
// The frame keeps so many pixels from a finding, which may be half a letter.
const GAP = 4;
let pairShown = null;

function drawSide(index, address, crop, box, zoom) {
  const sheet = document.createElement("span");
  const px = values => Object.fromEntries(Object.entries(values).map(([name, value]) => [name, `${value * zoom}px`]));
  sheet.append(Object.assign(new Image(crop.width * zoom, crop.height * zoom), { src: address, alt: sides[index].id }));
  if (box) {
    const frame = Object.assign(document.createElement("span"), { className: "outline" });
    Object.assign(frame.style, px({
      left: box.x - crop.x - GAP, top: box.y - crop.y - GAP, width: box.width + 2 * GAP, height: box.height + 2 * GAP,
    }));
    sheet.append(frame);
  }
  panes[index].replaceChildren(sheet);
}
function drawPair() {
  if (!pairShown) return;
  const { node, change } = pairShown, svg = node.querySelector("svg"), baseline = node.querySelector("img");
  const own = svg?.querySelector("image").getAttribute("href");
  const addresses = change === "missing" ? [own, null] : [baseline?.src, own];
  const both = addresses.every(Boolean);
  sides.forEach((side, index) => { side.hidden = svg ? !addresses[index] : index === 0; });
  byId("flip").hidden = byId("beside").hidden = !both;
  byId("beside").disabled = !pair.dataset.only;
  pair.classList.toggle("flipped", both && Boolean(pair.dataset.only));
  const caption = (index, text) => { sides[index].firstElementChild.textContent = text; };
  caption(0, baseline ? `Before: ${baseline.alt}` : "The baseline, which has no screenshot now");
  caption(1, !svg ? "" : baseline ? "After" : "The screenshot");
  panes.forEach(pane => pane.replaceChildren());
  if (!svg) return panes[1].replaceChildren("This picture was left out.");

  // It opens at a whole factor, and never under 1, so that every pixel shows as it is.
  const crop = svg.viewBox.baseVal, rect = svg.querySelector(".box"), pane = panes[addresses[0] ? 0 : 1];
  const [y, x, bottom, right] = rect?.dataset.box.split(" ").map(Number) ?? [];
  const box = rect && { x, y, width: right - x, height: bottom - y };
  const fit = Math.min((pane.clientWidth - 2 * PADDING) / crop.width, (pane.clientHeight - 2 * PADDING) / crop.height);
  const opening = Math.max(1, Math.min(Math.floor(fit), MOST_OPENING_ZOOM));
  const draw = factor => {
    addresses.forEach((address, index) => address && drawSide(index, address, crop, box, factor));
    caption(1, `${baseline ? "After" : "The screenshot"} · ${percent(factor)}`);
  };
  startZoom(panes.filter((_, index) => addresses[index]), draw, fit, opening);
  // The middle of the box, or its strongest pixel if the box is larger than the pane.
  const middle = (start, size, room, peak) => size <= room ? start + size / 2 : peak;
  const left = box ? middle(box.x, box.width, pane.clientWidth, +node.dataset.col) - crop.x : 0;
  const top = box ? middle(box.y, box.height, pane.clientHeight, +node.dataset.row) - crop.y : 0;
  for (const one of panes) one.scrollTo(left * opening - pane.clientWidth / 2, top * opening - pane.clientHeight / 2);
}
// `node` is a finding's button, or null for a finding that is no change in a screenshot.
function showPair(node, change) {
  pair.hidden = !node;
  pairShown = node && { node, change };
  drawPair();
}
function flip() {
  const was = pair.dataset.only;
  pair.dataset.only = was === "before" ? "after" : "before";
  if (!was) drawPair();
}
function beside() {
  delete pair.dataset.only;
  drawPair();
}

panes.forEach(makeZoomable);

// The viewer: one finding at a time, with its facts, to be marked.
const [viewerHeat, outline, noteBox] = ["viewer-heat", "outline", "note"].map(byId);
const [cropPane, referencePane] = ["crop", "reference"].map(id => byId(id).firstElementChild);
// The queue is fixed on opening, so that a filter does not take away what was just marked.
let queue = [], at = 0;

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
function drawPictures() {
  const { image, node, row, col } = queue[at], crop = node.querySelector("svg");
  const reference = image.boxes ? null : node.querySelector("img")?.cloneNode();
  zoom = null;
  fill("crop", image.boxes ? null : crop?.cloneNode(true) ?? element("p", "This picture was left out."));
  fill("reference", reference && Object.assign(reference, { hidden: false, loading: "eager" }));
  fill("place", placeOn(image, crop));
  byId("reference").lastElementChild.textContent = reference ? `The same place in ${reference.alt}` : "";
  byId("crop").lastElementChild.textContent = "The finding";
  showPair(image.boxes ? node : null, image.node.dataset.change);
  if (image.boxes || !crop) return;
  const { x, y, width, height } = crop.viewBox.baseVal, shown = reference ? [cropPane, referencePane] : [cropPane];
  const kept = node.dataset.reduced ? ` · too large for the page, which holds it at ${node.dataset.reduced}%` : "";
  const fit = Math.min(...shown.flatMap(pane => [(pane.offsetWidth - 1) / width, (pane.offsetHeight - 1) / height]));
  startZoom(shown, factor => {
    const size = { width: `${width * factor}px`, height: `${height * factor}px` };
    for (const pane of shown) Object.assign(pane.firstElementChild.style, size);
    byId("crop").lastElementChild.textContent = `The finding · ${percent(factor)}${kept}`;
  }, fit, fit, [(col - x) / width, (row - y) / height]);
}
function showLayers() {
  viewer.classList.toggle("no-heat", !viewerHeat.checked);
  viewer.classList.toggle("no-outline", !outline.checked);
}
function showViewerMarks() {
  const { image, mark, note } = queue[at];
  for (const value of ["real", "false"]) byId(value).setAttribute("aria-pressed", mark === value);
  byId("accept-page").setAttribute("aria-pressed", allAre(image.findings, "false"));
  byId("unmark").setAttribute("aria-disabled", !mark);
  if (document.activeElement !== noteBox) noteBox.value = note;
  const open = queue.filter(one => !one.mark).length;
  byId("end").textContent = `That was the last one. ${open ? `${open} of ${queue.length} unmarked.` : "All are marked."}`;
}
// A step beyond the last finding stays there, and says that it is the end.
function goTo(index) {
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
  byId("end").hidden = index < queue.length;
  byId("previous").setAttribute("aria-disabled", at === 0);
  byId("next").setAttribute("aria-disabled", at === queue.length - 1);
  viewerHeat.parentElement.hidden = image.boxes;
  showLayers();
  showViewerMarks();
  drawPictures();
}
function decide(mark) {
  setMarks([queue[at]], mark);
  if (mark) goTo(at + 1);
}
function acceptPage() {
  const { image } = queue[at];
  setMarks(image.findings, "false");
  const next = queue.findIndex((other, index) => index > at && other.image !== image);
  if (next > 0) return goTo(next);
  goTo(queue.length);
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

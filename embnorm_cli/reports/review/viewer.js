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
    `row ${row}, col ${col}`, ...[...image.node.querySelectorAll(".edits li")].map(edit => edit.textContent),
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

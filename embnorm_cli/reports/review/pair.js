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

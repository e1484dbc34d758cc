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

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

// The finding at a place: of those whose box holds it, the nearest. A screenshot's must be exact.
function findingAt(image, row, col) {
  const away = one => Math.abs(one.row - row) + Math.abs(one.col - col);
  const holds = ({ told: { box: [top, left, bottom, right] } }) => top <= row && row < bottom && left <= col && col < right;
  return image.findings.filter(one => away(one) === 0 || (!image.boxes && holds(one))).sort((a, b) => away(a) - away(b))[0];
}
function factList(facts) {
  return facts.flatMap(([name, value]) => [element("dt", name), element("dd", value)]);
}
function tell(...sentences) {
  byId("notice").textContent = sentences.filter(Boolean).join(" ");
  byId("notice").hidden = !byId("notice").textContent;
}

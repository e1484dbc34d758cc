// The report for a client. Once anything is marked real, it is what the page prints.
function reportEntry({ image, node, told, rank, row, col, note }, index) {
  const picture = node.querySelector("svg")?.cloneNode(true) ?? element("p", "The picture was left out.");
  picture.querySelector(".heat")?.remove();
  const source = `${image.node.dataset.searched}, row ${row}, col ${col}${rank ? `, rank ${rank}` : ""}`;
  const facts = [...told.facts.filter(([name]) => name !== "Heat"), ["Source", source], ...(note ? [["Note", note]] : [])];
  return element("section", picture, element("h2", `Contact ${index + 1}`), element("dl", ...factList(facts)));
}
let reported = "";
function buildReport() {
  const real = accepting ? [] : realOnes(), content = JSON.stringify(real.map(({ order, note }) => [order, note]));
  if (content === reported) return; // Its pictures have loaded.
  reported = content;
  const searched = plural(images.filter(image => image.picture).length, "image");
  const summary = `${plural(real.length, "contact")} marked real, from ${searched}. ${new Date().toLocaleDateString("sv")}.`;
  const heading = real.length ? [element("h1", "Contact report"), element("p", summary)] : [];
  byId("report").replaceChildren(...heading, ...real.map(reportEntry));
}
function printReport() {
  buildReport();
  setTimeout(print, 200); // The pictures need a moment.
}

// The controls, and what they show. Edges are numbered from the strongest.
const MOST_STRIPS = 30;
const everyEdge = indices(edges.source.length), { colours, comparison } = content;
const ranked = (flags, sizes) => everyEdge.filter((edge) => flags?.[edge]).sort((a, b) => Math.abs(sizes[b]) - Math.abs(sizes[a]));
const changing = ranked(edges.changes, edges.spread), differing = ranked(edges.differs, edges.difference);
const bySign = [...new Set(edges.sign)].map((sign) => [sign, colours[sign]]);
const relative = (sizes, order) => (edge) => Math.abs(sizes[edge] / (sizes[order[Math.floor(order.length / 50)]] || 1)) * 0.7;
const views = {
  all: { order: everyEdge, rank: "strongest", key: bySign, colour: (edge) => colours[edges.sign[edge]], weight: relative(edges.strength, everyEdge) },
  changing: { title: "edges that change", order: changing, rank: "most changing", key: [], colour: () => colours.complex, weight: relative(edges.spread, changing) },
  differing: {
    title: "edges that differ", order: differing, rank: "most different", weight: relative(edges.difference, differing),
    key: (comparison ?? []).map((name, side) => [`higher in ${shortened(name, 40)}`, [colours.positive, colours.negative][side]]),
    colour: (edge) => (edges.difference[edge] > 0 ? colours.positive : colours.negative),
  },
};
const network = new Network(byId("network"), pick);
const currentView = () => views[byId("view").value];

// The slider is logarithmic, since the first few edges matter most.
function showEdges() {
  const { order, rank, colour, weight } = currentView();
  const count = Math.round(order.length ** (byId("slider").value / 1000)) * (order.length > 0);
  Object.assign(network, { shown: order.slice(0, count), style: (edge) => [colour(edge), Math.min(1, weight(edge)) || 0] });
  const [part, whole] = [count, order.length].map((number) => number.toLocaleString("en"));
  byId("shown").textContent = !count ? "no edges to draw" : count < order.length ? `the ${part} ${rank} of ${whole}` : `all ${whole}`;
  network.drawSoon();
}

function showView() {
  const { order, key } = currentView(), readable = Math.max(150, 1.2 * network.placed.length);
  byId("slider").value = order.length <= readable ? 1000 : (1000 * Math.log(readable)) / Math.log(order.length);
  byId("legend").replaceChildren();
  for (const [text, colour] of key) {
    const entry = add(byId("legend"), "span");
    add(entry, "b").style.background = colour;
    entry.append(text);
  }
  showEdges();
  pick({});
}

function pick({ node = null, edge = null }) {
  const detail = byId("detail"), toEdge = (chosen) => pick({ edge: chosen });
  const own = everyEdge.filter((each) => edges.source[each] === node || edges.target[each] === node);
  Object.assign(network, { node, edge, own });
  network.drawSoon();
  detail.replaceChildren();
  if (edge !== null) return describeEdge(detail, edge);
  const { order, rank } = currentView(), chosen = (node === null ? order : own).slice(0, MOST_STRIPS);
  add(detail, "h3", node === null ? `The ${rank} edges` : shortened(names[node], 200));
  if (node !== null) add(detail, "p", `${own.length} neighbour${own.length === 1 ? "" : "s"}${own.length > 1 ? ", the strongest first" : ""}.`);
  const label = (each) => (node === null ? edgeName(each, 12) : shortened(names[edges.source[each] + edges.target[each] - node], 20));
  return chosen.length && drawCourses(detail, chosen, chosen.map(label), toEdge);
}

function describeEdge(detail, edge) {
  add(detail, "h3", edgeName(edge));
  add(detail, "p", `Strength ${fixed(edges.strength[edge])}${edges.p ? `, p-value ${pValue(edges.p[edge])}` : ""}.`);
  if (edges.changeP && edges.changeP[edge] !== null) {
    add(detail, "p", `${edges.changes[edge] ? "It changes" : "No clear change"} over the blocks (p-value ${pValue(edges.changeP[edge])}).`);
  }
  drawCourse(detail, edge);
}

function showEdge(edge) {
  network.visit(edges.source[edge]);
  pick({ edge });
  byId("graph").scrollIntoView();
}

function search() {
  const typed = byId("search").value.trim(), wanted = typed.toLowerCase();
  const found = wanted ? indices(names.length).filter((node) => names[node].toLowerCase().includes(wanted)) : [];
  const best = [(name) => name === typed, (name) => name.toLowerCase() === wanted, (name) => name.toLowerCase().startsWith(wanted), () => true];
  const node = best.map((fits) => found.find((each) => fits(names[each]))).find((each) => each !== undefined) ?? null;
  byId("matches").replaceChildren();
  for (const each of found.slice(0, 12)) add(byId("matches"), "option").value = names[each];
  network.visit(node);
  pick({ node });
  if (wanted && node === null) byId("detail").replaceChildren("No node has that in its name.");
}

function drawSections() {
  for (const id of ["change-map", "overview", "matrix", "score-charts"]) byId(id).replaceChildren();
  const most = changing.slice(0, MOST_STRIPS);
  if (most.length) drawCourses(byId("change-map"), most, most.map((edge) => edgeName(edge, 18)), showEdge);
  if (content.overview) drawOverview(byId("overview"), content.overview);
  drawMatrix(byId("matrix"));
  if (content.scores.median.length > 1) drawScores(byId("score-charts"), content.scores);
}

for (const [value, { title, order }] of Object.entries(views)) {
  if (title && order.length) add(byId("view"), "option", title).value = value;
}
byId("slider").oninput = showEdges;
byId("view").onchange = showView;
byId("search").oninput = search;
byId("zoom-in").onclick = () => network.zoom(1.5);
byId("zoom-out").onclick = () => network.zoom(1 / 1.5);
byId("reset").onclick = () => {
  byId("search").value = "";
  network.fit();
  showView();
};
onresize = () => {
  if (byId("network").clientWidth === network.view.width) return;
  network.resize();
  pick(network);
  drawSections();
};

showView();
drawSections();
if (everyEdge.length) {
  drawTable(byId("edge-table"), everyEdge, [
    ["Sign", content.signed && edges.sign, String],
    ["Strength", edges.strength, fixed, true],
    ["p-value", edges.p, pValue],
    ["Spread", edges.spread, fixed, true],
    ["p-value of change", edges.changeP, pValue],
    ["Stability", edges.stability, (share) => `${Math.round(100 * share)}%`, true],
  ], "Strength", showEdge);
}
if (differing.length) {
  drawTable(byId("comparison-table"), differing, [
    [shortened(comparison[0], 24), edges.first, fixed, true],
    [shortened(comparison[1], 24), edges.second, fixed, true],
    ["Difference", edges.difference, fixed, true],
    ["p-value", edges.differenceP, pValue],
  ], "p-value", showEdge);
}

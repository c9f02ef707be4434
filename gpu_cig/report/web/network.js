// The graph on a canvas, which stays quick with thousands of nodes.
const MOST_LABELS = 110, REACH = 7;

class Network {
  // `style(edge)` gives a colour and a weight from 0 to 1.
  constructor(parent, onPick) {
    Object.assign(this, { parent, onPick, shown: [], style: null, node: null, edge: null });
    this.placed = indices(names.length).filter((node) => content.points[node]);
    this.resize();
  }

  resize() {
    this.parent.replaceChildren();
    const view = (this.view = surface(this.parent, Math.min(720, 0.92 * (this.parent.clientWidth || 600))));
    let held = null;
    view.canvas.onpointerdown = (event) => (held = { from: view.pointer(event), centre: this.centre, moved: false });
    view.canvas.onpointerleave = () => (held = null);
    view.canvas.onpointermove = (event) => {
      const [x, y] = view.pointer(event);
      if (!held) return this.hover(x, y);
      held.moved ||= Math.hypot(x - held.from[0], y - held.from[1]) > 4;
      if (held.moved) this.centre = [held.centre[0] - (x - held.from[0]) / this.scale, held.centre[1] + (y - held.from[1]) / this.scale];
      return this.drawSoon();
    };
    view.canvas.onpointerup = (event) => {
      if (held && !held.moved) this.onPick(this.find(...view.pointer(event)));
      held = null;
    };
    view.canvas.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.25 : 0.8, view.pointer(event));
    }, { passive: false });
    this.fit();
  }

  fit() {
    const radius = content.headRadius, points = this.placed.map((node) => content.points[node]);
    if (radius) points.push([-radius, 0.2 - radius], [radius, radius + 0.3]);
    const range = (axis) => points.reduce(([low, high], point) => [Math.min(low, point[axis]), Math.max(high, point[axis])], [Infinity, -Infinity]);
    const [xs, ys] = [range(0), range(1)], extent = ([low, high]) => high - low || 1e-9;
    this.centre = [(xs[0] + xs[1]) / 2, (ys[0] + ys[1]) / 2];
    this.scale = Math.min((this.view.width - 90) / extent(xs), (this.view.height - 44) / extent(ys));
  }

  zoom(factor, [x, y] = [this.view.width / 2, this.view.height / 2]) {
    const shift = (1 - 1 / factor) / this.scale;
    this.centre = [this.centre[0] + (x - this.view.width / 2) * shift, this.centre[1] - (y - this.view.height / 2) * shift];
    this.scale *= factor;
    this.drawSoon();
  }

  // In a large graph, goes close enough to read the names around a node.
  visit(node) {
    if (!content.points[node] || this.placed.length <= MOST_LABELS) return;
    this.centre = content.points[node];
    for (let step = 0; step < 30 && this.visible().length > 0.6 * MOST_LABELS; step++) this.scale *= 1.25;
  }

  visible() {
    const limits = [this.view.width, this.view.height];
    return this.placed.filter((node) => this.place(node).every((at, axis) => at >= 0 && at <= limits[axis]));
  }

  project([x, y]) {
    return [this.view.width / 2 + (x - this.centre[0]) * this.scale, this.view.height / 2 - (y - this.centre[1]) * this.scale];
  }

  place(node) {
    return this.project(content.points[node]);
  }

  find(x, y) {
    const nearest = (items, distance, reach) =>
      items.reduce((best, item) => (distance(item) < best[0] ? [distance(item), item] : best), [reach, null])[1];
    const toNode = (node) => Math.hypot(this.place(node)[0] - x, this.place(node)[1] - y);
    const toEdge = (edge) => {
      const [[x0, y0], [x1, y1]] = this.ends(edge), [dx, dy] = [x1 - x0, y1 - y0];
      const along = Math.min(1, Math.max(0, ((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1)));
      return Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
    };
    const node = nearest(this.placed, toNode, this.labelled ? 2 * REACH : REACH);
    return node === null ? { edge: nearest(this.node === null ? this.shown : this.own, toEdge, REACH) } : { node };
  }

  hover(x, y) {
    const { node = null, edge = null } = this.find(x, y), { canvas } = this.view;
    canvas.title = node !== null ? shortened(names[node], 80) : edge !== null ? edgeName(edge) : "";
    canvas.style.cursor = canvas.title ? "pointer" : "grab";
  }

  ends(edge) {
    return [this.place(edges.source[edge]), this.place(edges.target[edge])];
  }

  drawSoon() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.draw());
  }

  draw() {
    const { pen, width, height } = this.view;
    pen.clearRect(0, 0, width, height);
    if (content.headRadius) this.drawHead(pen, content.headRadius);
    const visible = this.visible();
    const size = Math.min(1, Math.max(0.25, (80 / (visible.length || 1)) ** 0.35));
    const drawEdges = (some, fade) => {
      for (const edge of [...some].reverse()) {
        const [colour, weight] = this.style(edge);
        pen.globalAlpha = fade * Math.min(1, 0.25 + 1.5 * weight);
        line(pen, this.ends(edge), colour, size * (0.6 + 5 * weight));
      }
      pen.globalAlpha = 1;
    };
    if (this.edge !== null) line(pen, this.ends(this.edge), MARK, 12);
    drawEdges(this.shown, this.node === null ? 1 : 0.12);
    const marked = this.node !== null ? this.own : this.edge !== null ? [this.edge] : [];
    drawEdges(marked, 1);
    pen.fillStyle = INK;
    for (const [x, y] of visible.map((node) => this.place(node))) pen.fillRect(x - 2.5 * size - 0.4, y - 2.5 * size - 0.4, 5 * size + 0.8, 5 * size + 0.8);
    this.labelled = visible.length <= MOST_LABELS;
    const near = marked.slice(0, 40).flatMap((edge) => [edges.source[edge], edges.target[edge]]);
    for (const node of new Set(this.labelled ? visible : near)) this.drawLabel(pen, node, "white");
    if (content.points[this.node]) this.drawLabel(pen, this.node, "#ffe08a");
  }

  drawHead(pen, radius) {
    Object.assign(pen, { fillStyle: "#f7f8fa", strokeStyle: RULE, lineWidth: 1 });
    pen.beginPath();
    pen.arc(...this.project([0, 0]), radius * this.scale, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
    line(pen, [[-0.6, radius - 0.03], [0, radius + 0.5], [0.6, radius - 0.03]].map((point) => this.project(point)), RULE);
  }

  drawLabel(pen, node, fill) {
    const [x, y] = this.place(node), text = shortened(names[node], 18);
    Object.assign(pen, { font: "11px system-ui, sans-serif", fillStyle: fill, strokeStyle: RULE, lineWidth: 1 });
    const half = pen.measureText(text).width / 2 + 3;
    pen.fillRect(x - half, y - 8, 2 * half, 16);
    pen.strokeRect(x - half, y - 8, 2 * half, 16);
    write(pen, text, x, y + 0.5);
  }
}

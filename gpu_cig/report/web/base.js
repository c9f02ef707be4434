// What the other scripts share. Names reach the page only as text nodes or canvas text, never as markup.
const content = JSON.parse(document.getElementById("content").textContent);
const { names, edges } = content;
const INK = "#22303c", FAINT = "#566370", RULE = "#aab2bb", MARK = "#d99a06";
const byId = (id) => document.getElementById(id);
const indices = (count) => Array.from({ length: count }, (_, index) => index);
const shortened = (text, width) =>
  text.length <= width ? text : `${text.slice(0, width >> 1)}…${text.slice(-((width - 1) >> 1))}`;
const edgeName = (edge, width = 60) =>
  `${shortened(names[edges.source[edge]], width)} – ${shortened(names[edges.target[edge]], width)}`;
const fixed = (value) => (value === null ? "" : value.toFixed(3));
const pValue = (log10) => (log10 === null ? "" : log10 < -300 ? "< 1e-300" : (10 ** log10).toPrecision(2));

function add(parent, tag, text = "", className = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  if (className) element.className = className;
  return element;
}

// A canvas as wide as its parent, to be drawn on in CSS pixels.
function surface(parent, height) {
  const canvas = add(parent, "canvas"), width = parent.clientWidth || 600, ratio = Math.max(2, devicePixelRatio);
  Object.assign(canvas, { width: width * ratio, height: height * ratio });
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  pen.textBaseline = "middle";
  const pointer = (event) => [event.offsetX, event.offsetY].map((at) => (at * width) / canvas.clientWidth);
  return { canvas, pen, width, height, pointer };
}

function write(pen, text, x, y, align = "center", colour = INK, size = 11) {
  Object.assign(pen, { textAlign: align, fillStyle: colour, font: `${size}px system-ui, sans-serif` });
  pen.fillText(text, x, y);
}

function line(pen, points, colour, width = 1) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

// From blue at -1 through white to red at 1.
function diverging(value) {
  const end = value < 0 ? [33, 102, 172] : [178, 24, 43], share = Math.min(1, Math.abs(value));
  return `rgb(${end.map((part) => 247 + (part - 247) * share)})`;
}

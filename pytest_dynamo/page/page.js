"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const sources = new Map(data.sources);
const byId = (id) => document.getElementById(id);

const PAGE_SIZE = 500;
const MAX_WHOLE_FILE = 400; // of a longer file, only the lines around the procedure are shown
const URGENCY = ["refuted", "error", "unknown", "unsupported", "proved", "inlined"];
const COLUMNS = {
  verdict: { text: (r) => r.verdict + (r.expected ? " (expected)" : ""),
             key: (r) => URGENCY.indexOf(r.verdict) },
  file: { text: (r) => r.file },
  procedure: { text: (r) => r.procedure },
  build: { text: (r) => r.id.slice(r.id.lastIndexOf("[") + 1, -1) },
  seconds: { text: (r) => (r.cached ? "cached" : r.seconds.toFixed(2)), key: (r) => r.seconds },
  reason: { text: (r) => r.reason || (r.assumes.length ? `assumes ${r.assumes.join(", ")}` : "") },
};
const view = { column: "verdict", direction: 1, verdicts: new Set(), limit: PAGE_SIZE };

// Strings become text nodes, never markup.
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children.flat()) if (child !== null) node.append(child);
  return node;
}
const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const titled = (title, body) => html("div", {}, html("h2", {}, title), body);

function codeLine(number, text, line, onPath) {
  const attributes = { "data-line": line || 0, class: onPath ? "path" : "" };
  return html("div", attributes, html("span", { class: "number" }, String(number)), text);
}

function sourcePane(row) {
  const lines = sources.get(row.file) || [];
  const path = new Set(row.counterexample?.source_lines);
  const used = [row.line, ...path, ...row.listing.map((entry) => entry[2])].filter(Boolean);
  let [first, last] = [1, lines.length];
  if (last > MAX_WHOLE_FILE) {
    first = Math.max(1, used.reduce((a, b) => Math.min(a, b), row.line) - 3);
    last = Math.min(last, used.reduce((a, b) => Math.max(a, b), first) + 30);
  }
  const shown = lines.slice(first - 1, last)
    .map((text, i) => codeLine(first + i, text, first + i, path.has(first + i)));
  return html("div", { class: "code source" }, shown);
}

function machinePane(row) {
  const path = new Set(row.counterexample?.machine_offsets);
  const shown = row.listing.map(([offset, text, line]) =>
    codeLine(`+0x${offset.toString(16).padStart(2, "0")}`, text, line, path.has(offset)));
  return html("div", { class: "code machine" }, shown);
}

function sideBySide(row) {
  const note = row.counterexample ? ", with its path marked" : "";
  const sides = html("div", { class: "sides" },
    titled(`Source${note}`, sourcePane(row)),
    row.listing.length ? titled(`Machine code${note}`, machinePane(row)) : null);
  sides.addEventListener("mouseover", (event) => {
    const line = Number(event.target.closest("[data-line]")?.dataset.line);
    for (const each of sides.querySelectorAll("[data-line]")) {
      each.classList.toggle("linked", line > 0 && Number(each.dataset.line) === line);
    }
  });
  return sides;
}

const BOX = { width: 220, height: 58, across: 250, down: 112, margin: 14, lane: 14, letters: 29 };
const clip = (text, n) => (text.length > n ? `${text.slice(0, n - 1)}\u2026` : text);
const nodeTitle = (node) => `${node.id} ${node.kind}`;

function drawGraph(proof, rows) {
  const widest = Math.max(...rows.map((row) => row.length));
  const places = new Map();
  const boxes = rows.flatMap((row, depth) => row.map((index, column) => {
    const node = proof.nodes[index];
    const x = (column + (widest - row.length) / 2) * BOX.across + BOX.width / 2;
    const y = depth * BOX.down;
    places.set(node.id, { x, y, depth });
    const lines = [nodeTitle(node), String(node.source), String(node.machine)];
    return svg("g", { class: "node" },
      svg("title", {}, [...lines, ...node.invariants].join("\n")),
      svg("rect", { x: x - BOX.width / 2, y, width: BOX.width, height: BOX.height, rx: 6 }),
      lines.map((text, i) =>
        svg("text", { x, y: y + 17 + 16 * i, class: i ? "" : "title" }, clip(text, BOX.letters))));
  }));

  // Edges between one pair of nodes are drawn as one.
  const labels = new Map();
  for (const edge of proof.edges.filter((e) => places.has(e.from) && places.has(e.to))) {
    const pair = JSON.stringify([edge.from, edge.to]);
    labels.set(pair, new Set([...(labels.get(pair) || []), String(edge.label ?? "")]));
  }
  const right = (widest - 1) * BOX.across + BOX.width;
  const lanes = { left: 0, right: 0 };
  const curves = [], captions = [];
  for (const [pair, texts] of labels) {
    const [from, to] = JSON.parse(pair).map((id) => places.get(id));
    const half = BOX.width / 2;
    let d, at;
    if (from === to) {
      const [x, y] = [from.x + half, from.y];
      d = `M${x},${y + 38} C${x + 34},${y + 48} ${x + 34},${y + 10} ${x},${y + 20}`;
      at = [x + 30, y + 33];
    } else if (to.depth === from.depth + 1) {
      const y = from.y + BOX.height;
      d = `M${from.x},${y} L${to.x},${to.y}`;
      at = [(from.x + to.x) / 2 + 6, (y + to.y) / 2 + 4];
    } else { // through the gaps between rows: onwards on the left, and back on the right
      const onwards = to.depth > from.depth;
      const lane = (onwards ? lanes.left++ : lanes.right++) % 6;
      const x = onwards ? -BOX.lane * (lane + 1) : right + BOX.lane * (lane + 3);
      const shift = (onwards ? -1 : 1) * (80 - 8 * lane);
      const [below, above] = [from.y + BOX.height + 8 + 3 * lane, to.y - 12 - 3 * lane];
      d = `M${from.x + shift},${from.y + BOX.height} V${below} H${x} V${above}`
        + ` H${to.x + shift} V${to.y}`;
      at = [x + 4, below + (onwards ? 14 + 12 * lane : -14)];
    }
    const label = [...texts].filter(Boolean).join(", ");
    curves.push(svg("path", { d, class: "edge", "marker-end": "url(#arrow)" }));
    captions.push(svg("text", { x: at[0], y: at[1], class: "label" },
      svg("title", {}, label), clip(label, BOX.letters)));
  }
  const arrow = svg("marker",
    { id: "arrow", viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 8, markerHeight: 8,
      orient: "auto" },
    svg("path", { d: "M0,0 L8,4 L0,8 z" }));
  return svg("svg", { role: "img", "aria-label": "The product graph" },
    arrow, curves, boxes, captions);
}

// Only a drawing that is in the document has a size.
function fitDrawing(drawing) {
  const box = drawing.getBBox();
  const [width, height] = [box.width + 2 * BOX.margin, box.height + 2 * BOX.margin];
  const viewBox = `${box.x - BOX.margin} ${box.y - BOX.margin} ${width} ${height}`;
  const scale = Math.max(0.65, Math.min(1, drawing.parentNode.clientWidth / width));
  fill(drawing, { width: width * scale, height: height * scale, viewBox }, []);
}

function proofPanes(row) {
  const entry = (term, lines) => (lines.length
    ? [html("dt", {}, term), ...lines.map((line) => html("dd", {}, line))] : []);
  const entries = [
    ...row.proof.nodes.flatMap((node) =>
      entry(`${nodeTitle(node)}: ${node.source} | ${node.machine}`, node.invariants)),
    ...entry("homes of the locals", row.proof.homes || []),
  ];
  return html("div", { class: "sides" },
    titled("Product graph", html("div", { class: "drawing" }, drawGraph(row.proof, row.drawing))),
    titled("Invariants",
      html("dl", { class: "invariants" }, entries.length ? entries : "None is needed.")));
}

function detail(row) {
  const drawn = row.drawing?.length > 0;
  const text = (title, body) => (body ? titled(title, html("pre", {}, body)) : null);
  const heading = row.counterexample ? "Counterexample" : "Details";
  return html("tr", { class: "detail" }, html("td", { colspan: Object.keys(COLUMNS).length },
    drawn && row.verdict === "proved" ? null : text(heading, row.details || row.reason),
    sideBySide(row),
    drawn ? proofPanes(row) : null,
    text("Compiled with", row.command),
    text("Artifacts", row.artifacts)));
}

function toggle(line, row) {
  const open = line.getAttribute("aria-expanded") !== "true";
  line.setAttribute("aria-expanded", open);
  if (!open) return line.nextSibling.remove();
  const panel = detail(row);
  line.after(panel);
  panel.querySelectorAll("svg").forEach(fitDrawing);
  const start = panel.querySelector(`.source [data-line="${Number(row.line)}"]`);
  if (start) start.parentNode.scrollTop = start.offsetTop - 20;
}

function resultLine(row) {
  const cells = Object.entries(COLUMNS).map(([name, column]) =>
    html("td", { class: name === "verdict" ? `verdict ${row.verdict}` : name }, column.text(row)));
  const line = html("tr", { class: "result", tabindex: 0, "aria-expanded": false }, cells);
  line.addEventListener("click", () => {
    toggle(line, row);
    history.replaceState(null, "", `#${encodeURIComponent(row.id.toWellFormed())}`);
  });
  line.addEventListener("keydown", (event) => event.key === "Enter" && line.click());
  return line;
}

function render() {
  const words = byId("filter").value.toLowerCase().split(/\s+/);
  const key = COLUMNS[view.column].key || COLUMNS[view.column].text;
  const rows = data.rows
    .filter((row) => !view.verdicts.size || view.verdicts.has(row.verdict))
    .filter((row) => {
      const text = `${row.id} ${row.verdict} ${row.reason}`.toLowerCase();
      return words.every((word) => text.includes(word));
    })
    .sort((a, b) => view.direction * ((key(a) > key(b)) - (key(a) < key(b))));
  byId("rows").replaceChildren(...rows.slice(0, view.limit).map(resultLine));
  byId("more").hidden = rows.length <= view.limit;
  byId("shown").textContent = `${rows.length} of ${data.rows.length}`;
  for (const heading of byId("headings").children) {
    const order = view.direction > 0 ? "ascending" : "descending";
    heading.setAttribute("aria-sort", heading.className === view.column ? order : "none");
  }
  return rows;
}

function button(attributes, text, act) {
  const node = html("button", attributes, text);
  node.addEventListener("click", () => { act(node); render(); });
  return node;
}

for (const name of Object.keys(COLUMNS)) {
  const title = name[0].toUpperCase() + name.slice(1);
  byId("headings").append(html("th", { class: name }, button({}, title, () => {
    view.direction = view.column === name ? -view.direction : name === "seconds" ? -1 : 1;
    view.column = name;
  })));
}
for (const verdict of data.verdicts) {
  const count = data.rows.filter((row) => row.verdict === verdict).length;
  const attributes = { class: verdict, "aria-pressed": false };
  byId("verdicts").append(button(attributes, `${count} ${verdict}`, (node) => {
    if (!view.verdicts.delete(verdict)) view.verdicts.add(verdict);
    node.setAttribute("aria-pressed", view.verdicts.has(verdict));
  }));
}
byId("filter").addEventListener("input", render);
byId("more").addEventListener("click", () => { view.limit += PAGE_SIZE; render(); });

// A link can name the item to open.
const linked = new URLSearchParams(`id=${location.hash.slice(1).replaceAll("+", "%2B")}`).get("id");
const position = render().findIndex((row) => row.id === linked);
if (position >= 0) {
  view.limit = Math.max(view.limit, position + 1);
  const row = render()[position];
  const line = byId("rows").children[position];
  toggle(line, row);
  line.scrollIntoView({ block: "center" });
}

// The network: queues as discs, and the links that sent in the last review as arrows.
// It is drawn only when something changes, so an open page takes little from the run.
"use strict";

const TURN = 2 * Math.PI;
const TRAIL = 2; // the readings that show where a node has just been

function inUnitSquare(positions, [left, bottom, right, top]) {
  const side = Math.max(right - left, top - bottom) || 1;
  return positions.map(([x, y]) => [(x - left) / side, (y - bottom) / side]);
}

// The direction in which a label is furthest from a node's links.
function widestGap(bearings) {
  const sorted = bearings.sort((a, b) => a - b);
  const gaps = sorted.map((bearing, i) => (sorted[i + 1] ?? sorted[0] + TURN) - bearing);
  const widest = gaps.indexOf(largest(gaps));
  return widest < 0 ? 0 : sorted[widest] + gaps[widest] / 2;
}

class NetworkMap {
  constructor(canvas, overlay, tip) {
    Object.assign(this, { canvas, tip, outline: null, spots: [], redraw: oncePerFrame(() => this.outline && this.draw()) });
    this.flight = new Flight(overlay, this);
    this.camera = new Camera(canvas, () => this.redraw());
    canvas.addEventListener("pointermove", (event) => this.pointAt(this.nodeAt(event)));
    canvas.addEventListener("pointerleave", () => this.pointAt(this.found));
  }

  load(outline) {
    if (outline.area) outline.positions = inUnitSquare(outline.positions, outline.area);
    const { nodes, elements, links, positions, area } = outline;
    Object.assign(this, { outline, progress: null, flow: null, node: null, found: null, fullest: 10 });
    this.owned = nodes.map(() => []);
    const between = new Map();
    elements.forEach(([a, b], element) => {
      this.owned[a].push(element);
      const pair = Math.min(a, b) * nodes.length + Math.max(a, b);
      between.set(pair, [...(between.get(pair) ?? []), element]);
    });
    this.bundles = [...between.values()];
    const bearings = nodes.map(() => []);
    for (const [a, b] of links.flatMap(([a, b]) => [[a, b], [b, a]])) {
      bearings[a].push(Math.atan2(positions[a][1] - positions[b][1], positions[b][0] - positions[a][0]));
    }
    this.clearings = bearings.map(widestGap);
    const lengths = links.map(([a, b]) => Math.hypot(...[0, 1].map((i) => positions[a][i] - positions[b][i])));
    const usual = lengths.sort((a, b) => a - b)[lengths.length >> 1] || 1;
    this.spacing = Math.min(area ? 1 : usual, 1 / Math.sqrt(nodes.length));
    this.links = area ? [] : links;
    this.trails = [];
    this.camera.frame(area ? [...positions, ...inUnitSquare([area.slice(2)], area)] : positions);
  }

  show(progress) {
    this.progress = progress;
    if (this.outline.area && progress.positions.length) this.move(progress);
    // By node, as [flow, packets]. An element that dynamic flows share has no queue of its own.
    this.queues = this.owned.map((owned) => owned.filter((e) => progress.queues[e]).map((e) => [this.outline.elements[e][2], progress.queues[e]]));
    for (const [node, flow, packets] of progress.held) this.queues[node].push([flow, packets]);
    this.queued = this.queues.map((queues) => total(queues.map(([, packets]) => packets)));
    // The scale shrinks slowly, so that discs can be compared from one reading to the next.
    this.fullest = largest(this.queued, Math.max(10, 0.98 * this.fullest));
    this.redraw();
  }

  move({ positions, in_range: inRange }) {
    this.outline.positions = inUnitSquare(positions, this.outline.area);
    this.links = inRange.map((link) => this.outline.links[link]);
    this.trails = [...this.trails.slice(-TRAIL), this.outline.positions];
  }

  send(message, label) {
    this.flight.begin(message, label);
  }

  isShared(element) {
    return this.outline.elements[element][2] === this.outline.flows.length;
  }

  flowOn(element) {
    return this.progress?.serving[element] ?? this.outline.elements[element][2];
  }

  highlight(flow) {
    this.flow = flow;
    this.redraw();
  }

  // Returns whether there is such a node.
  find(name) {
    const { nodes, positions } = this.outline;
    const exact = nodes.indexOf(name);
    const node = exact >= 0 ? exact : nodes.findIndex((id) => id.toLowerCase().includes(name.toLowerCase()));
    this.found = name && node >= 0 ? node : null;
    if (this.found !== null && nodes.length > 60) {
      this.camera.lookAt(positions[node], Math.max(1, (70 * this.camera.zoom) / (this.spacing * this.camera.scale)));
    }
    this.pointAt(this.found);
    return node >= 0;
  }

  nodeAt({ offsetX, offsetY }) {
    let [nearest, least] = [null, 20];
    this.spots.forEach(([x, y], node) => {
      const distance = Math.hypot(x - offsetX, y - offsetY);
      if (distance < least) [nearest, least] = [node, distance];
    });
    return nearest;
  }

  pointAt(node) {
    if (node === this.node) return;
    this.node = node;
    this.redraw();
  }

  draw() {
    const pen = penFor(this.canvas), { clientWidth: width, clientHeight: height } = this.canvas;
    this.spots = this.camera.project(this.outline.positions);
    this.room = this.spacing * this.camera.scale;
    this.radius = this.room < 44 ? Math.max(1.5, this.room / 11) : Math.min(13, this.room / 5);
    const inView = ([x, y]) => x > -50 && y > -50 && x < width + 50 && y < height + 50;
    const visible = [...this.spots.keys()].filter((node) => inView(this.spots[node]));
    this.drawLinks(pen);
    this.drawShares(pen);
    if (this.progress) for (const node of visible) this.drawQueues(pen, node);
    for (const bundle of this.bundles) this.drawElements(pen, bundle);
    pen.globalAlpha = 1;
    this.writeShares(pen);
    const awaited = new Set(this.progress?.awaited);
    for (const node of visible) this.drawNode(pen, node, awaited.has(node));
    if (this.node !== null) this.drawNode(pen, this.node, awaited.has(this.node)); // on top
    this.showTip(awaited.has(this.node));
    this.flight.draw();
  }

  strokeLinks(pen, links, strokeStyle, lineWidth) {
    pen.beginPath();
    for (const [a, b] of links) {
      pen.moveTo(...this.spots[a]);
      pen.lineTo(...this.spots[b]);
    }
    Object.assign(pen, { strokeStyle, lineWidth }).stroke();
  }

  drawLinks(pen) {
    const { elements } = this.outline, trails = this.trails.map((spots) => this.camera.project(spots));
    trails.at(-1)?.forEach((_, node) => strokeThrough(pen, trails.map((spots) => spots[node]), `${FAINT}44`, 4));
    this.strokeLinks(pen, this.links, this.outline.area ? `${SOFT}88` : `${FAINT}99`, 1);
    if (this.flow === null) return;
    const route = elements.filter(([, , flow]) => flow === this.flow);
    this.strokeLinks(pen, route, `${colourOf(this.flow)}55`, Math.max(7, this.radius));
  }

  // A band on each link that a dynamic flow has used, as wide as its share.
  drawShares(pen) {
    const flows = this.outline.area ? [] : this.progress?.flows ?? []; // past links may be gone
    flows.forEach(({ shares }, flow) => {
      if (this.flow === null ? flows.length > SERIES.length : this.flow !== flow) return;
      for (const [element, share] of shares) {
        const width = 1 + Math.min(1, share) * Math.max(7, 1.8 * this.radius);
        this.strokeLinks(pen, [this.outline.elements[element]], `${colourOf(flow)}${this.flow === null ? 30 : 55}`, width);
      }
    });
  }

  // Each figure is nearer its transmitter, so that a link's two directions stay apart.
  writeShares(pen) {
    const flows = this.progress?.flows ?? [], flow = flows[this.flow ?? (flows.length === 1 ? 0 : -1)];
    if (!flow || this.room < 40 || this.outline.area) return;
    Object.assign(pen, { font: `600 11px ${FONT}`, textAlign: "center", textBaseline: "middle" });
    for (const [element, share] of flow.shares) {
      const [from, to] = this.outline.elements[element].slice(0, 2).map((node) => this.spots[node]);
      this.write(pen, `${Math.round(100 * share)}%`, ...[0, 1].map((i) => 0.64 * from[i] + 0.36 * to[i]), INK, 3);
    }
  }

  fade(pen, flow, alpha) {
    pen.globalAlpha = this.flow === null || this.flow === flow ? alpha : 0.08;
  }

  // The ring's area is in proportion to the packets queued.
  reach(node) {
    const most = Math.max(this.radius + 8, Math.min(42, this.room * 0.5));
    return Math.sqrt(this.radius ** 2 + ((most ** 2 - this.radius ** 2) * this.queued[node]) / this.fullest);
  }

  drawQueues(pen, node) {
    if (!this.queued[node]) return;
    let angle = -TURN / 4;
    for (const [flow, packets] of this.queues[node]) {
      const sweep = (TURN * packets) / this.queued[node];
      this.fade(pen, flow, 0.42);
      pen.fillStyle = colourOf(flow);
      pen.beginPath();
      pen.moveTo(...this.spots[node]);
      pen.arc(...this.spots[node], this.reach(node), angle, (angle += sweep));
      pen.fill();
    }
  }

  // Each flow that crosses a link has a lane on it.
  drawElements(pen, bundle) {
    const width = Math.min(4, Math.max(1.6, this.room / 16)), head = 2.8 * width;
    const gap = Math.min(1.5 * width, (2 * this.radius) / bundle.length);
    bundle.forEach((element, lane) => {
      const [a, b] = this.outline.elements[element], flow = this.flowOn(element), sent = this.progress?.schedule[element];
      if (flow === this.outline.flows.length || (!sent && (this.room < 30 || this.isShared(element)))) return;
      const [[x, y], [toX, toY]] = [this.spots[a], this.spots[b]];
      const end = Math.hypot(toX - x, toY - y) - this.radius - 1;
      pen.save();
      this.fade(pen, flow, sent ? 1 : 0.4);
      pen.translate(x, y);
      pen.rotate(Math.atan2(toY - y, toX - x));
      pen.translate(0, (lane - (bundle.length - 1) / 2) * gap * (a < b ? 1 : -1));
      pen.fillStyle = colourOf(flow);
      if (sent) {
        pen.fillRect(0, -width / 2, Math.max(0, end - head + 1), width);
        pen.beginPath();
        for (const corner of [[end, 0], [end - head, head / 2], [end - head, -head / 2]]) pen.lineTo(...corner);
        pen.fill();
      } else {
        pen.fillRect(0, -width / 4, end + 2, width / 2);
      }
      pen.restore();
    });
  }

  drawNode(pen, node, awaited) {
    const [x, y] = this.spots[node], labelled = this.radius >= 8;
    const pointed = node === this.node;
    pen.beginPath();
    pen.arc(x, y, this.radius + (pointed ? 2 : 0) + (awaited && !labelled ? 1.5 : 0), 0, TURN);
    pen.fillStyle = awaited ? "#fde6d8" : labelled ? PAPER : SOFT;
    pen.fill();
    if (labelled || awaited || pointed) {
      pen.setLineDash(awaited && labelled ? [4, 3] : []);
      Object.assign(pen, { strokeStyle: awaited ? BAD : SOFT, lineWidth: awaited || pointed ? 2 : 1.2 }).stroke();
      pen.setLineDash([]);
    }
    if (!labelled) return;
    const name = this.outline.nodes[node], size = Math.min(12, this.radius + 1);
    Object.assign(pen, { font: `600 ${size}px ${FONT}`, textAlign: "center", textBaseline: "middle" });
    const inside = pen.measureText(name).width < 2 * this.radius;
    if (inside) this.write(pen, name, x, y + 0.5, INK, 0);
    else if (this.room > 60) this.write(pen, shortened(name, 14), x, y - this.radius - 8, INK, 3);
    if (this.room > 80 && this.progress && this.queued[node]) {
      pen.font = `11px ${FONT}`;
      const text = number(this.queued[node]), away = this.reach(node) + 5 + 2.5 * text.length;
      const bearing = inside ? this.clearings[node] : TURN / 4;
      this.write(pen, text, x + away * Math.cos(bearing), y + away * Math.sin(bearing), SOFT, 3);
    }
  }

  write(pen, text, x, y, fillStyle, halo) {
    if (halo) Object.assign(pen, { strokeStyle: PAPER, lineWidth: halo }).strokeText(text, x, y);
    Object.assign(pen, { fillStyle }).fillText(text, x, y);
  }

  dynamicRows(node) {
    const { progress, outline: { nodes, flows, elements } } = this;
    const held = new Map(progress?.held.filter(([at]) => at === node).map(([, flow, packets]) => [flow, packets]));
    return (progress?.flows ?? []).flatMap(({ shares }, flow) => {
      const onward = shares.filter(([element]) => elements[element][0] === node)
        .map(([element, share]) => `, ${Math.round(100 * share)}% → ${nodes[elements[element][1]]}`);
      if (!onward.length && !held.has(flow)) return [];
      return make("div", {}, swatch(flow), `${flows[flow]}: ${number(held.get(flow) ?? 0)} queued${onward.join("")}`);
    });
  }

  showTip(awaited) {
    const { node, tip, progress, outline: { nodes, flows, elements } } = this;
    tip.hidden = node === null;
    if (tip.hidden) return;
    const queue = (element) => progress?.queues[element] ?? 0;
    const rows = this.owned[node].filter((element) => !this.isShared(element)).sort((a, b) => queue(b) - queue(a)).map((element) => {
      const [, receiver, flow] = elements[element], slots = progress?.schedule[element];
      const sent = slots ? `, sent in ${counted(slots, "slot")}` : "";
      return make("div", {}, swatch(flow), `${flows[flow]} → ${nodes[receiver]}: ${number(queue(element))} queued${sent}`);
    });
    rows.push(...this.dynamicRows(node));
    if (rows.length > 10) rows.splice(9, Infinity, make("div", {}, `and ${rows.length - 9} more`));
    if (!rows.length) rows.push(make("div", { className: "soft" }, "It sends for no flow."));
    tip.replaceChildren(make("b", {}, `node ${nodes[node]}${awaited ? " (awaited)" : ""}`), ...rows);
    const [x, y] = this.spots[node], { clientWidth, clientHeight } = this.canvas;
    tip.style.left = "0";
    tip.style.top = `${Math.max(0, Math.min(y + 14, clientHeight - tip.offsetHeight))}px`;
    tip.style.left = `${Math.max(0, x + 18 + tip.offsetWidth < clientWidth ? x + 18 : x - 18 - tip.offsetWidth)}px`;
  }
}

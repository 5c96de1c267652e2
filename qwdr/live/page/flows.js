// The table of flows: each one's mean delay against its target.
"use strict";

const MOST_ROWS = 200;
const RANKED_ABOVE = 20; // with fewer flows, rows keep the scenario's order
const RANK_EVERY = 5000; // ms

class FlowTable {
  constructor(body, highlight) {
    Object.assign(this, { body, highlight });
  }

  load(outline) {
    Object.assign(this, { outline, rows: new Map(), chosen: null, ranked: -Infinity });
    this.scale = outline.slot_duration ? outline.slot_duration * 1000 : 1;
    byId("unit").textContent = outline.slot_duration ? "ms" : "slots";
    this.body.replaceChildren();
  }

  show(flows, history) {
    // There is no mean until a checkpoint after the warm-up, so the latest delay stands in.
    const delays = flows.map((flow, f) =>
      flow.mean_delay ?? history.findLast((point) => point.delays[f] !== null)?.delays[f] ?? null);
    const excess = flows.map((flow, f) => (flow.target_delay ? delays[f] / flow.target_delay : -1));
    this.arrange(delays, excess);
    const most = largest([...delays, ...flows.map((flow) => flow.target_delay)], 1);
    for (const [f, row] of this.rows) {
      const { mean_delay: mean, target_delay: target, delivered } = flows[f], over = excess[f] > 1;
      const text = delays[f] === null ? "–" : `${mean === null ? "~" : ""}${number(delays[f] * this.scale)}`;
      row.mean.textContent = `${over ? "▲ " : ""}${text}`;
      row.mean.className = over ? "over" : "";
      row.target.textContent = number(target && target * this.scale);
      row.bar.style.width = `${(100 * delays[f]) / most}%`;
      row.mark.hidden = !target;
      row.mark.style.left = `${(100 * target) / most}%`;
      row.element.title = `${this.outline.flows[f]}: ${counted(delivered, "packet")} delivered`;
      drawSparkline(row.spark, history, f, target);
    }
    this.showTally(flows, excess);
  }

  showTally(flows, excess) {
    const targets = flows.filter((flow) => flow.target_delay).length;
    const over = excess.filter((ratio) => ratio > 1).length;
    const notes = [targets ? `${over} of ${targets} over target` : "no flow has a target"];
    if (flows.every((flow) => flow.mean_delay === null)) notes.push("no means yet");
    if (flows.length > MOST_ROWS) notes.push(`the worst ${MOST_ROWS} of ${number(flows.length)}`);
    byId("tally").textContent = notes.join(" · ");
  }

  // Rows stay still while the reader is at them.
  arrange(delays, excess) {
    const ranks = delays.length > RANKED_ABOVE, now = performance.now();
    const busy = this.body.matches(":hover, :focus-within");
    if (this.rows.size && (!ranks || busy || now - this.ranked < RANK_EVERY)) return;
    const order = [...delays.keys()];
    if (ranks) order.sort((a, b) => excess[b] - excess[a] || delays[b] - delays[a]);
    this.rows = new Map(order.slice(0, MOST_ROWS).map((f) => [f, this.rows.get(f) ?? this.newRow(f)]));
    this.body.replaceChildren(...[...this.rows.values()].map((row) => row.element));
    this.ranked = now;
  }

  newRow(flow) {
    const [mean, target, mark, spark] = ["td", "td", "i", "canvas"].map((tag) => make(tag));
    const bar = make("div", { style: `background:${colourOf(flow)}` });
    const element = make("tr", {
      tabIndex: 0,
      onpointerenter: () => this.highlight(flow),
      onpointerleave: () => this.highlight(this.chosen),
      onclick: () => this.choose(flow),
      onkeydown: (event) => void (event.key === "Enter" && this.choose(flow)),
    },
    make("td", {}, swatch(flow), this.outline.flows[flow]), mean,
    make("td", { className: "gauge" }, make("div", { className: "track" }, bar, mark)),
    target, make("td", {}, spark));
    return { element, mean, target, bar, mark, spark };
  }

  choose(flow) {
    this.chosen = this.chosen === flow ? null : flow;
    for (const [f, row] of this.rows) row.element.classList.toggle("chosen", f === this.chosen);
    this.highlight(this.chosen);
  }
}

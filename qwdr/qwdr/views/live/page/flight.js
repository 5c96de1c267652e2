// One message on the map: a curve from its sender to each node that hears it.
// It has a canvas of its own, so that the network is not drawn again for each frame.
"use strict";

const FLIGHT = 600; // milliseconds
const STILL = matchMedia("(prefers-reduced-motion: reduce)");

class Flight {
  constructor(canvas, map) {
    Object.assign(this, { canvas, map, message: null, redraw: oncePerFrame(() => this.draw()) });
  }

  begin(message, label) {
    Object.assign(this, { message, label, began: performance.now() });
    const names = (...nodes) => nodes.map((node) => this.map.outline.nodes[node]).join(", ");
    this.canvas.ariaLabel = message ? `${label} goes from ${names(message.sender)} to ${names(...message.to)}` : "No message";
    this.redraw();
  }

  draw() {
    const pen = penFor(this.canvas), { message, map: { spots, radius } } = this;
    if (!message || !spots[message.sender]) return;
    const done = STILL.matches ? 1 : Math.min(1, (performance.now() - this.began) / FLIGHT);
    const from = spots[message.sender];
    const disc = ([x, y], size) => {
      pen.beginPath();
      pen.arc(x, y, size, 0, TURN);
    };
    for (const node of message.to) {
      const to = spots[node], path = this.curve(from, to, radius + 4, done);
      pen.setLineDash([4, 3]);
      strokeThrough(pen, path, `${INK}b0`, 1.3);
      pen.setLineDash([]);
      disc(path.at(-1), 3.5);
      Object.assign(pen, { fillStyle: INK }).fill();
    }
    disc(from, radius + 3);
    Object.assign(pen, { strokeStyle: INK, lineWidth: 3 }).stroke();
    const mostAreBelow = total(message.to.map((node) => Math.sign(spots[node][1] - from[1]))) > 0;
    this.drawLabel(pen, from[0], from[1] + (mostAreBelow ? -radius - 28 : radius + 8));
    if (done < 1) this.redraw();
  }

  // It bends, so that it is not taken for a link, and keeps `clear` of both ends.
  curve([x, y], [toX, toY], clear, done) {
    const [dx, dy] = [toX - x, toY - y], margin = Math.min(0.4, clear / Math.hypot(dx, dy));
    return Array.from({ length: 25 }, (_, i) => {
      const t = margin + ((1 - 2 * margin) * done * i) / 24, bend = 0.45 * t * (1 - t);
      return [x + t * dx + bend * dy, y + t * dy - bend * dx];
    });
  }

  drawLabel(pen, middle, top) {
    Object.assign(pen, { font: `600 12px ${FONT}`, textAlign: "center", textBaseline: "middle", fillStyle: INK });
    const text = shortened(this.label, 40), half = pen.measureText(text).width / 2 + 7;
    const inView = middle > 0 && middle < this.canvas.clientWidth;
    const x = inView ? Math.max(half, Math.min(middle, this.canvas.clientWidth - half)) : middle;
    pen.beginPath();
    pen.roundRect(x - half, top, 2 * half, 20, 6);
    pen.fill();
    Object.assign(pen, { fillStyle: PAPER }).fillText(text, x, top + 10.5);
  }
}

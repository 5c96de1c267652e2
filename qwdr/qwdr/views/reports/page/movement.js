// Moves the nodes and links of the map to the time on its slider.
"use strict";

const LETTER = 8, LINE = 13, MARGINS = 80; // pixels

class Movement {
  constructor(frames) {
    this.frames = frames;
    this.plot = plotOf(document.querySelector("#figure-movement"));
    this.slider = document.querySelector("#time");
    this.button = document.querySelector("#fly");
    this.names = [...this.plot.data.at(-1).text];
    this.slider.oninput = () => {
      this.moved = true;
      this.show();
    };
    this.plot.on("plotly_relayout", () => this.show()); // A zoom makes room for more labels.
    this.button.onclick = () => (this.timer ? this.pause() : this.play());
  }

  play() {
    const { slider } = this;
    if (slider.value === slider.max || !this.moved) slider.value = 0;
    this.moved = true;
    this.button.textContent = "Pause";
    this.timer = setInterval(() => {
      slider.stepUp();
      this.show();
      if (slider.value === slider.max) this.pause();
    }, 100);
  }

  pause() {
    this.timer = clearInterval(this.timer);
    this.button.textContent = "Play";
  }

  // Of labels that would overlap, the first stands for the rest, as in "base +8".
  labels(x, y) {
    const [low, high] = this.plot.layout.yaxis.range;
    const pixel = (high - low) / (this.plot.clientHeight - MARGINS);
    const shown = new Map(); // from a node to the number of labels that it hides
    const width = (n) => LETTER * (this.names[n].length + (shown.get(n) ? 3 : 0));
    this.names.forEach((name, n) => {
      if (!name) return;
      const over = [...shown.keys()].find((m) =>
        Math.abs(y[m] - y[n]) < LINE * pixel && Math.abs(x[m] - x[n]) < (pixel * (width(m) + width(n))) / 2);
      shown.set(over ?? n, over === undefined ? 0 : shown.get(over) + 1);
    });
    return this.names.map((name, n) => (shown.has(n) ? name + (shown.get(n) ? ` +${shown.get(n)}` : "") : ""));
  }

  show() {
    const { slots, times, origin, step, places, links, changes, outages } = this.frames;
    const frame = this.slider.valueAsNumber, slot = slots[frame];
    // A link starts down, and each of its changes turns it over.
    const up = links.filter((_, k) => changes[k].filter((at) => at <= frame).length % 2);
    const out = outages.filter(([, , from, to]) => from <= slot && slot < to);
    const names = [...new Set(out.map(([name]) => name))];
    document.querySelector("#now").textContent =
      `At ${times[frame]}` + (links.length ? `, ${up.length} of ${links.length} links are up.` : ".") +
      (names.length ? ` Not getting through: ${names.join(", ")}.` : "");
    const [x, y] = [0, 1].map((axis) => {
      const at = places[frame].map((place) => origin[axis] + step * place[axis]);
      return [up.flatMap(([a, b]) => [at[a], at[b], null]), out.map(([, node]) => at[node]), at];
    });
    const last = this.plot.data.length - 1;
    return Plotly.restyle(this.plot, { x, y, text: [[], [], this.labels(x[2], y[2])] }, [last - 2, last - 1, last]);
  }
}

// Moves the nodes and links of the map to the time on its slider.
"use strict";

class Movement {
  constructor(frames) {
    this.frames = frames;
    this.plot = plotOf(document.querySelector("#figure-movement"));
    this.slider = document.querySelector("#time");
    this.button = document.querySelector("#fly");
    this.slider.oninput = () => this.show();
    this.button.onclick = () => (this.timer ? this.pause() : this.play());
  }

  play() {
    const { slider } = this;
    if (slider.value === slider.max) slider.value = 0;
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
    return Plotly.restyle(this.plot, { x, y }, [last - 2, last - 1, last]);
  }
}

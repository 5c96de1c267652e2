// Draws each figure from the JSON beside it, and saves it as SVG.
"use strict";

const AXIS = {
  gridcolor: theme("--line"), zerolinecolor: theme("--faint"), automargin: true,
  exponentformat: "none", separatethousands: true, hoverformat: ",.6~r", ticklabelstandoff: 4,
  title: { standoff: 8, font: { size: 12, color: theme("--soft") } },
};
const TEMPLATE = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily.replaceAll('"', ""), size: 12, color: theme("--ink") },
    margin: { l: 10, r: 14, t: 10, b: 10 },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { namelength: -1 },
    xaxis: AXIS,
    yaxis: AXIS,
  },
};
const CONFIG = { responsive: true, displayModeBar: false, typesetMath: false };

const plotOf = (figure) => figure.querySelector(".plot");
const specOf = (figure) => JSON.parse(figure.querySelector(".spec").textContent);

function draw(figure, { data, layout }) {
  return Plotly.react(plotOf(figure), data, { template: TEMPLATE, ...layout }, CONFIG);
}

// The figure as it is now, zoomed or not, with the title that the page shows above it.
function save(figure) {
  const { data, layout, clientWidth: width, clientHeight } = plotOf(figure);
  const title = { text: specOf(figure).title, font: { size: 14 }, x: 0.01, y: 0.97, yref: "container", automargin: true };
  const margin = layout.margin && { ...layout.margin, t: 30 };
  const filename = figure.id.replace("figure-", "");
  const copy = { data, layout: { ...layout, title, margin }, config: CONFIG };
  Plotly.downloadImage(copy, { format: "svg", filename, width, height: clientHeight + 30 });
}

// One at a time, so that the answer can be read while the rest is drawn.
async function drawAll() {
  for (const figure of document.querySelectorAll("figure")) {
    await draw(figure, specOf(figure));
    figure.querySelector(".save").onclick = () => save(figure);
    await new Promise((resume) => setTimeout(resume));
  }
}

addEventListener("DOMContentLoaded", async () => {
  await drawAll();
  const reviews = document.querySelector("script.reviews");
  if (reviews) await new Stepper(JSON.parse(reviews.textContent)).open(0);
  const frames = document.querySelector("script.frames");
  if (frames) await new Movement(JSON.parse(frames.textContent)).show();
  document.body.dataset.drawn = "all";
});

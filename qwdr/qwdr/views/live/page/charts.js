// The small canvas charts: total backlog, and each flow's recent delay.
"use strict";

const [INK, SOFT, FAINT, LINE, PAPER, BAD] =
  ["--ink", "--soft", "--faint", "--line", "--paper", "--bad"].map(theme);
const FONT = getComputedStyle(document.body).fontFamily;

// A cleared context that draws in CSS pixels, at the screen's own resolution.
function penFor(canvas, width = canvas.clientWidth, height = canvas.clientHeight) {
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineJoin = "round";
  return pen;
}

function strokeThrough(pen, points, colour, width) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.stroke();
}

function slotScale(history, left, right) {
  const first = history[0].slot, span = history.at(-1).slot - first || 1;
  return (slot) => left + ((slot - first) / span) * (right - left);
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= value);
}

function drawTrend(canvas, history) {
  const pen = penFor(canvas);
  if (!history.length) return;
  const most = roundUp(largest(history.map((point) => point.backlog), 2));
  Object.assign(pen, { font: `11px ${FONT}`, fillStyle: SOFT, textAlign: "right" });
  const left = 20 + pen.measureText(number(most)).width, right = canvas.clientWidth - 14;
  const floor = canvas.clientHeight - 24;
  const x = slotScale(history, left, right), y = (packets) => floor - (packets / most) * (floor - 10);
  for (const level of [0, most / 2, most]) {
    strokeThrough(pen, [[left, y(level)], [right, y(level)]], LINE, 1);
    pen.fillText(number(level), left - 6, y(level) + 4);
  }
  pen.fillText(number(history.at(-1).slot), right, floor + 15);
  pen.textAlign = "left";
  pen.fillText(`slot ${number(history[0].slot)}`, left, floor + 15);
  strokeThrough(pen, history.map((point) => [x(point.slot), y(point.backlog)]), SOFT, 1.5);
  pen.lineTo(x(history.at(-1).slot), floor);
  pen.lineTo(left, floor);
  pen.fillStyle = `${SOFT}22`;
  pen.fill();
}

function drawSparkline(canvas, history, flow, target) {
  const [width, height] = [84, 26]; // as in the style sheet: measuring would force a layout
  const pen = penFor(canvas, width, height);
  const known = history.filter((point) => point.delays[flow] !== null);
  if (!known.length) return;
  const most = largest(known.map((point) => point.delays[flow]), target ?? 1);
  const x = slotScale(history, 1, width - 1), y = (delay) => height - 2 - (delay / most) * (height - 4);
  strokeThrough(pen, known.map((point) => [x(point.slot), y(point.delays[flow])]), colourOf(flow), 1.4);
  pen.setLineDash([2, 2]);
  if (target) strokeThrough(pen, [[0, y(target)], [width, y(target)]], SOFT, 1);
}

// However often the result is called, it draws once, before the next frame.
function oncePerFrame(draw) {
  let pending = false;
  return () => {
    if (pending) return;
    pending = true;
    requestAnimationFrame(() => {
      pending = false;
      draw();
    });
  };
}

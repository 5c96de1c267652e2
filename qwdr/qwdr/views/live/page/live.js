// Follows the server's events, and keeps the header and the panels up to date.
"use strict";

const HISTORY = 1200; // readings: ten minutes
const MOST_SLOTS = 1e10;
const TONES = { running: "good", finished: "good", waiting: "unsure", silent: "bad", failed: "bad" };
const map = new NetworkMap(byId("map"), byId("flight"), byId("tip"));
const panel = new ExchangePanel(map);
const table = new FlowTable(byId("flows"), (flow) => map.highlight(flow));
const wanted = new URLSearchParams(location.search).get("run") ?? "";
const run = { outline: null, progress: null, history: [], state: null };

function write(texts) {
  for (const [id, text] of Object.entries(texts)) {
    if (byId(id).textContent !== text) byId(id).textContent = text;
  }
}

// A run with real programs lasts until they end.
function isOpenEnded() {
  return run.outline.slots >= MOST_SLOTS;
}

function onOutline(outline) {
  Object.assign(run, { outline, progress: null, history: outline.history });
  byId("empty").hidden = true;
  byId("run").hidden = byId("readings").hidden = false;
  byId("progress").max = outline.slots;
  byId("progress").hidden = byId("left").parentElement.hidden = isOpenEnded();
  const flows = counted(outline.flows.length, "flow");
  write({
    scenario: shortened(outline.scenario, 60),
    about: `policy ${outline.policy} · seed ${outline.seed} · ${flows} · run ${outline.run}`,
    slots: isOpenEnded() ? "" : `of ${number(outline.slots)}`,
    nodes: `of ${number(outline.nodes.length)}`,
  });
  byId("bands").hidden = Boolean(outline.area) || outline.elements.every(([, , flow]) => flow < outline.flows.length);
  map.load(outline);
  table.load(outline);
  panel.load(outline);
}

function onProgress(progress) {
  run.progress = progress;
  for (const point of progress.latest) {
    run.history = [...run.history.filter((old) => old.slot < point.slot), point].slice(-HISTORY);
  }
  if (!document.hidden) showProgress();
}

function showProgress() {
  const { outline, progress, history } = run;
  if (!progress) return;
  const [from, to] = [history.at(-20) ?? history[0], history.at(-1)];
  const speed = progress.state === "running" && from !== to ? (to.slot - from.slot) / (to.time - from.time) : null;
  byId("progress").value = progress.slot;
  write({
    slot: number(progress.slot),
    review: number(progress.review),
    speed: number(speed),
    left: speed ? duration((outline.slots - progress.slot) / speed) : "–",
    up: number(outline.nodes.length - progress.awaited.length),
    backlog: counted(progress.backlog, "packet"),
  });
  map.show(progress);
  table.show(progress, history, progress.state === "finished");
  drawTrend(byId("trend"), history);
  showControl(progress.control);
  showAir(progress);
  showRepairs(progress.repairs);
}

function duration(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${number(seconds / 3600)} h`;
}

function showControl(control) {
  const counts = Object.values(control), most = largest(counts);
  write({ messages: most ? `${number(total(counts))} messages a review` : "" });
  if (!most) return byId("control").replaceChildren(make("span", { className: "soft" }, "No messages are counted yet."));
  byId("control").replaceChildren(...Object.entries(control).filter(([, count]) => count).flatMap(([kind, count]) => [
    make("span", {}, kind.replace("beta", "β")),
    make("div", { className: "track" }, make("div", { style: `width:${(100 * count) / most}%` })),
    make("span", {}, number(count)),
  ]));
}

function showAir({ transmissions, rounds, airtime }) {
  const needs = `${number(transmissions)} transmissions in ${number(rounds)} rounds`;
  const taken = airtime ? `${number(100 * airtime)}% of the airtime` : "no airtime charged";
  write({ air: transmissions ? `${needs}; ${taken}. These are lower bounds.` : "" });
}

function showRepairs(repairs) {
  const seconds = run.outline.slot_duration;
  const time = (slots) => (seconds ? `${number(slots * seconds * 1000)} ms` : counted(slots, "slot"));
  const told = repairs.map(([slot, slots]) => `${time(slots)} from slot ${number(slot)}`);
  write({ repairs: told.length ? `${told.length > 1 ? "The latest repairs" : "The repair"} took ${told.join(", ")}.` : "" });
}

function onStatus(status) {
  run.state = status.runs.find(({ id }) => id === run.outline?.run)?.state ?? (run.outline && "silent");
  const idOption = status.wanted ? ` --run-id ${status.wanted}` : "";
  write({
    awaiting: `Waiting for ${status.wanted ? `run ${status.wanted}` : "a run"} on ${status.broker}`,
    hint: `qwdr run demo --broker ${status.broker}${idOption}`,
  });
  showRuns(status.runs);
  byId("run").classList.toggle("brokerless", !status.broker);
  if (run.outline) panel.setEnded(hasEnded());
  if (status.offline && !hasEnded()) showState("offline", `Trying again: ${status.offline}.`);
  else showState(run.state ?? "listening", trouble());
}

function hasEnded() {
  return run.state === "finished" || run.state === "failed";
}

function trouble() {
  if (run.state === "silent") return "The coordinator has gone silent. This is its last reading.";
  const names = (run.progress?.awaited ?? []).map((node) => shortened(run.outline.nodes[node], 30));
  const more = names.length > 20 ? ` and ${number(names.length - 20)} more` : "";
  const awaited = `${names.length === 1 ? "node" : "nodes"} ${names.slice(0, 20).join(", ")}${more}`;
  if (run.state === "failed") {
    return `The run ended early${names.length ? `, without ${awaited}` : ""}. The coordinator's log says why.`;
  }
  return names.length && run.state === "waiting" ? `Waiting for ${awaited}.` : "";
}

function showState(state, notice) {
  write({ state, notice });
  byId("state").className = `pill ${TONES[state] ?? ""}`;
  byId("notice").hidden = !notice;
  const done = run.progress ? `${Math.floor((100 * run.progress.slot) / run.outline.slots)}%` : "";
  document.title = run.outline ? `${state === "running" && !isOpenEnded() ? done : state} · ${run.outline.scenario} · qwdr` : "qwdr live";
}

function showRuns(runs) {
  const select = byId("runs");
  const choices = [["any run that is going on", ""], ...runs.map((r) => [`${r.id}: ${r.scenario}, ${r.state}`, r.id])];
  select.hidden = !runs.some(({ id }) => id !== run.outline?.run);
  if (select.dataset.choices === String(choices)) return; // rebuilding would close an open list
  select.dataset.choices = choices;
  select.replaceChildren(...choices.map(([text, id]) => new Option(text, id, false, id === wanted)));
}

function onEnd() {
  source.close();
  if (hasEnded()) return showKept();
  if (run.outline) panel.setEnded(true);
  showState("stopped", "The viewer has stopped. Start it again, then reload this page.");
}

function showKept() {
  showState(run.state, `${trouble()} The viewer has stopped. This page keeps the results until it is closed or reloaded.`.trim());
}

const source = new EventSource(`events?${new URLSearchParams({ run: wanted })}`);
const handlers = { outline: onOutline, progress: onProgress, exchange: (told) => panel.hear(told), status: onStatus, end: onEnd };
for (const [name, handle] of Object.entries(handlers)) {
  source.addEventListener(name, (event) => handle(JSON.parse(event.data)));
}
source.onerror = () => (hasEnded() ? showKept() : showState("offline", "The viewer does not answer. Trying again."));

byId("runs").onchange = ({ target }) => { location.search = new URLSearchParams({ run: target.value }); };
byId("find").oninput = ({ target }) => { target.ariaInvalid = !map.find(target.value); };
byId("zoom-in").onclick = () => map.camera.zoomBy(1.6);
byId("zoom-out").onclick = () => map.camera.zoomBy(1 / 1.6);
byId("fit").onclick = () => map.camera.fit();
addEventListener("resize", showProgress);
document.addEventListener("visibilitychange", showProgress);

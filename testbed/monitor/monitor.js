// Asks the monitor for the run's state, and shows it. What the run sends is only ever set as text.

import { drawDoppler, drawLevels, drawPaths } from "./charts.js";
import { drawCourse, drawPlan } from "./people.js";
import { drawSpectrograms } from "./spectrograms.js";

const POLL_MS = 250;
const TIMEOUT_MS = 3000;

const DETAILS = {
  waiting: (run) => `for a run that publishes on ${run.address}`,
  running: (run) => (run.updates ? counted(run.updates, "update") : counted(run.results, "result")),
  paused: () => "answer in the campaign's terminal",
  silent: (run) => `nothing heard for ${duration(run.quiet_s)}: the run has died, or the link is down`,
  complete: (run) => `ended ${duration(run.quiet_s)} ago, with ${DETAILS.running(run)}`,
  interrupted: (run) => DETAILS.complete(run),
  failed: (run) => `ended ${duration(run.quiet_s)} ago: ${run.reason}`,
  offline: () => "isac monitor has stopped; start it again",
};
const NAMES = { paused: "waiting for the operator" };

const byId = (id) => document.getElementById(id);
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

function element(name, content, className = "") {
  const made = Object.assign(document.createElement(name), { className });
  made.append(...[content].flat());
  return made;
}

// Text that is the same is left alone, so that it can be selected and is not read out again.
function write(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
  byId(id).hidden = !text;
}

function fill(id, columns, rows) {
  // On a narrow screen a row wraps, and each cell shows its own heading.
  const cell = (name) => (text, column) => {
    const made = element(name, text);
    made.dataset.column = columns[column];
    return made;
  };
  const row = (cells, name) => element("tr", cells.map(cell(name)));
  byId(id).hidden = !rows.length;
  byId(id).replaceChildren(row(columns, "th"), ...rows.map((cells) => row(cells, "td")));
}

function warn(id, warnings) {
  byId(id).replaceChildren(...warnings.map((text) => element("p", text, "warning")));
}

function showState(run) {
  const name = NAMES[run.state] ?? run.state;
  document.body.dataset.state = run.state;
  document.title = `${name} · isac monitor`;
  write("state", name);
  write("detail", DETAILS[run.state](run));
  write("notice", run.notice ?? "");
  write("request", run.state === "paused" ? run.request : "");
  byId("work").hidden = !(run.total > 0);
  if (run.total > 0) {
    const left = run.state === "running" && run.left_s ? `, about ${duration(run.left_s)} left` : "";
    write("label", run.label);
    write("count", `${run.done.toLocaleString("en")} of ${run.total.toLocaleString("en")}${left}`);
    Object.assign(byId("progress"), { max: run.total, value: run.done });
  }
}

// How a campaign's points have ended. They are drawn anew only when another has ended.
function showPoints({ run, points = {}, failures = [], doubts = [] }) {
  const tally = Object.entries(points);
  const shown = JSON.stringify([run, points]);
  if (byId("points").dataset.shown === shown) return;
  byId("points").dataset.shown = shown;
  byId("points").hidden = !tally.length;
  const level = (standing) => ({ ok: "good", failed: "bad" })[standing] ?? "caution";
  byId("tally").replaceChildren(
    ...tally.map(([standing, count]) => element("span", `${count.toLocaleString("en")} ${standing}`, `badge ${level(standing)}`)),
  );
  const lines = [...failures, ...doubts].map(({ point, standing, reason }) =>
    element("p", [element("strong", `${point}, ${standing}`), `: ${reason}`], `warning ${level(standing)}`),
  );
  const more = tally.reduce((sum, [standing, count]) => sum + (standing === "ok" ? 0 : count), -lines.length);
  if (more > 0) lines.push(element("p", `The campaign's log.txt has ${counted(more, "earlier point")} like these.`, "note"));
  byId("problems").replaceChildren(...lines);
}

function showLatest(latest) {
  const { columns = [], rows = [], facts = [], warnings = [] } = latest ?? {};
  write("input", latest?.input ?? "isac monitor");
  write("empty", rows.length ? "" : latest ? "No path found." : "None yet.");
  byId("emulated").hidden = !latest?.emulated;
  fill("table", columns, rows);
  warn("warnings", warnings);
  byId("facts").replaceChildren(
    ...facts.flatMap(([name, value]) => [element("dt", name), element("dd", value)]),
  );
}

function showResults({ latest, track: history }) {
  const { peak_dbfs = null, clipped = 0 } = history.at(-1) ?? {};
  showLatest(latest);
  write("level", peak_dbfs === null ? "" : `${peak_dbfs.toFixed(1)} dBFS`);
  write("clipping", clipped ? `${counted(clipped, "value")} clipped` : "");
  drawPaths(byId("paths"), latest?.paths ?? [], history);
  drawDoppler(byId("doppler"), history);
  drawLevels(byId("levels"), history);
}

function showPeople(people) {
  const { tracks, shadowed, truth_m } = people.steps.at(-1);
  write("following", tracks.length ? counted(tracks.length, "track") : "nobody");
  write("shadowed", shadowed ? "LoS shadowed" : "");
  byId("ignored-key").hidden = !people.ignore_m.length;
  byId("truth-key").hidden = !truth_m.length;
  fill("tracks", people.columns, people.rows);
  warn("track-warnings", people.warnings);
  drawPlan(byId("plan"), people);
  write("course-title", `${drawCourse(byId("course"), people.steps)} against time`);
  const charts = drawSpectrograms(byId("spectrograms"), people.steps);
  const legend = "Arms and legs swing to either side of the track's own Doppler, which is dashed.";
  write("spectra-note", charts ? legend : "No recent track has a Doppler.");
}

// The latest state that held results, to draw again when the window changes its size.
let drawn = null;

function draw() {
  if (!drawn) return;
  // A chart takes its width from the layout, so sections are shown or hidden first.
  for (const section of document.querySelectorAll(".people")) section.hidden = !drawn.people;
  for (const section of document.querySelectorAll(".results")) section.hidden = !drawn.latest;
  if (drawn.people) showPeople(drawn.people);
  showResults(drawn);
}

async function poll(seen) {
  const run = await fetch(`state?${seen}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .then((response) => response.json())
    .catch(() => ({ state: "offline", revision: seen }));
  setTimeout(poll, POLL_MS, run.revision);
  showState(run);
  if (run.state !== "offline") showPoints(run);
  if (!run.track) return;
  drawn = run;
  draw();
}

addEventListener("resize", draw);
poll("");

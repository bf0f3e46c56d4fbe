// Asks the monitor for the run's state, and shows it. What the run sends is only ever set as text.

import { drawDoppler, drawLevels, drawPaths } from "./charts.js";

const POLL_MS = 250;
const TIMEOUT_MS = 3000;

const DETAILS = {
  waiting: (run) => `for a run that publishes on ${run.address}`,
  running: (run) => counted(run.results, "result"),
  silent: (run) => `nothing heard for ${duration(run.quiet_s)}: the run has died, or the link is down`,
  complete: (run) => `${duration(run.quiet_s)} ago, with ${counted(run.results, "result")}`,
  interrupted: (run) => DETAILS.complete(run),
  failed: (run) => `${duration(run.quiet_s)} ago: ${run.reason}`,
  offline: () => "isac monitor has stopped; start it again",
};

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

function showState(run) {
  document.body.dataset.state = run.state;
  document.title = `${run.state} · isac monitor`;
  write("state", run.state);
  write("detail", DETAILS[run.state](run));
  write("notice", run.notice ?? "");
  byId("work").hidden = !(run.total > 0);
  if (run.total > 0) {
    write("label", run.label);
    write("count", `${run.done.toLocaleString("en")} of ${run.total.toLocaleString("en")}`);
    Object.assign(byId("progress"), { max: run.total, value: run.done });
  }
}

function showLatest(latest) {
  const { columns = [], rows = [], facts = [], warnings = [] } = latest ?? {};
  const row = (cells, name) => element("tr", cells.map((cell) => element(name, cell)));
  write("input", latest?.input ?? "isac monitor");
  write("empty", rows.length ? "" : latest ? "No path found." : "None yet.");
  byId("emulated").hidden = !latest?.emulated;
  byId("table").hidden = !rows.length;
  byId("table").replaceChildren(row(columns, "th"), ...rows.map((cells) => row(cells, "td")));
  byId("warnings").replaceChildren(...warnings.map((text) => element("p", text, "warning")));
  byId("facts").replaceChildren(
    ...facts.flatMap(([name, value]) => [element("dt", name), element("dd", value)]),
  );
}

function showResults({ latest, track }) {
  const { peak_dbfs = null, clipped = 0 } = track.at(-1) ?? {};
  showLatest(latest);
  write("level", peak_dbfs === null ? "" : `${peak_dbfs.toFixed(1)} dBFS`);
  write("clipping", clipped ? `${counted(clipped, "value")} clipped` : "");
  drawPaths(byId("paths"), latest?.paths ?? [], track);
  drawDoppler(byId("doppler"), track);
  drawLevels(byId("levels"), track);
}

async function poll(seen) {
  const run = await fetch(`state?${seen}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .then((response) => response.json())
    .catch(() => ({ state: "offline", revision: seen }));
  setTimeout(poll, POLL_MS, run.revision);
  showState(run);
  if (run.track) showResults(run);
}

poll("");

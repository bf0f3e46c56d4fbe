// The charts of the paths, as SVG. Each call draws its chart anew.

import { add, axes, clear, dot, label, line, scale, ticks, written } from "./svg.js";

const TRAIL_RESULTS = 20;

export function drawPaths(svg, paths, history) {
  const outerFor = (width) => Math.min(width / 2 - 34, 250);
  const { width, height } = clear(svg, (width) => outerFor(width) + 56);
  const hasAngle = (path) => path.aoa_deg !== null;
  const trail = history.slice(-TRAIL_RESULTS, -1).flatMap((result) => result.paths).filter(hasAngle);
  const placed = paths.filter(hasAngle);
  const rings = ticks(0, Math.max(1, ...[...placed, ...trail].map((path) => path.longer_m)), width < 480 ? 2 : 4);

  // The LoS has no extra length and yet has an angle, so zero is a ring and not a point.
  const outer = outerFor(width), inner = outer / 5.5, middle = width / 2, base = height - 26;
  const radius = scale([0, rings.at(-1)], [inner, outer]);
  const at = (degrees, r) => {
    const angle = (degrees * Math.PI) / 180;
    return [middle + r * Math.sin(angle), base - r * Math.cos(angle)];
  };
  const place = (path) => at(path.aoa_deg, radius(Math.max(path.longer_m, 0)));

  for (const metres of rings) {
    const r = radius(metres);
    add(svg, "path", { class: "grid", d: `M ${at(-90, r)} A ${r} ${r} 0 0 1 ${at(90, r)}` });
    label(svg, [middle + r, base + 14], `${written(metres)} m`);
  }
  for (let degrees = -90; degrees <= 90; degrees += 30) {
    line(svg, at(degrees, inner), at(degrees, outer), "grid");
    label(svg, at(degrees, outer + 18), `${written(degrees)}°`);
  }
  for (const path of trail.filter((each) => each.longer_m !== null)) {
    dot(svg, place(path), 3, `trail ${path.kind}`);
  }
  for (const path of placed) {
    // A path of unknown length lies anywhere along its ray.
    const known = path.longer_m !== null;
    line(svg, at(0, 0), known ? place(path) : at(path.aoa_deg, outer), `ray ${path.kind}`);
    if (known) dot(svg, place(path), 8 * strength(path), `path ${path.kind}`);
  }
  if (paths.length && !placed.length) label(svg, at(0, outer / 2), "No angle is known");
}

export function drawDoppler(svg, history) {
  const points = history.flatMap((result) =>
    result.paths.filter((path) => path.doppler_hz !== null).map((path) => [result.time_s, path]),
  );
  const reach = Math.max(10, ...points.map(([, path]) => Math.abs(path.doppler_hz)));
  const at = axes(svg, history, ticks(-reach, reach, 6), "Doppler (Hz)");
  for (const [time, path] of points) {
    dot(svg, at(time, path.doppler_hz), largest(history) * strength(path), path.kind);
  }
}

export function drawLevels(svg, history) {
  const known = history.filter((result) => result.peak_dbfs !== null);
  const lowest = Math.min(-40, ...known.map((result) => result.peak_dbfs));
  const at = axes(svg, history, ticks(lowest, 0, 4), "Peak (dBFS)");
  for (const { time_s, peak_dbfs, clipped } of known) {
    dot(svg, at(time_s, peak_dbfs), 0.8 * largest(history), clipped ? "clipped" : "level");
  }
}

const strength = (path) => Math.min(Math.max(1 + path.power_db / 45, 0.35), 1);
const largest = (history) => (history.length > 60 ? 2.5 : 4.5);

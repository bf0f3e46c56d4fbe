// The charts of the tracks: a plan of the room, and delay through time.
// A step is one of the tracker's updates, and a trail is one track's `[step, track]` pairs.

import { add, axes, clear, dot, label, line, ticks, written } from "./svg.js";

const COLOURS = 6;
const DEVIATIONS_95 = Math.sqrt(-2 * Math.log(0.05));
const TRAIL_S = 5;
const STEPS_BETWEEN_ELLIPSES = 8;
const RAY_M = 4;
// A bar along the elements, with a pointer along broadside.
const ARRAY_OUTLINE = "-15,3 15,3 15,-3 5,-3 0,-12 -5,-3 -15,-3";

export const colour = (id) => `colour-${(((id - 1) % COLOURS) + COLOURS) % COLOURS}`;
const isPlaced = (track) => track.x_m !== null && track.y_m !== null;
const place = (track) => [track.x_m, track.y_m];

export function trails(steps, wanted = () => true) {
  const found = new Map();
  for (const step of steps) {
    for (const track of step.tracks.filter(wanted)) {
      if (!found.has(track.id)) found.set(track.id, []);
      found.get(track.id).push([step, track]);
    }
  }
  return found;
}

export const route = (svg, points, classes, more = {}) =>
  add(svg, "polyline", { points: points.join(" "), class: `route ${classes}`, ...more });

export function drawPlan(svg, { steps, links, labels, area_m, ignore_m, furniture_m }) {
  const now = steps.at(-1);
  const recent = steps.filter((step) => step.time_s > now.time_s - TRAIL_S);
  const places = steps.flatMap((step) => step.tracks.filter(isPlaced).map(place));
  const antennas = links.flatMap((link) => [link.array_at_m, link.source_at_m ?? ahead(link, 0, RAY_M)]);
  const at = floor(svg, [...antennas, ...places], area_m);

  for (const area of ignore_m) rectangle(svg, at, area, "ignored");
  for (const [x, y] of furniture_m.map(at)) {
    add(svg, "rect", { x: x - 4, y: y - 4, width: 8, height: 8, rx: 1.5, class: "thing" });
  }
  now.truth_m.forEach((where, person) => {
    const known = recent.filter((step) => step.truth_m[person]);
    route(svg, known.map((step) => at(step.truth_m[person])), "truth");
    dot(svg, at(where), 13, "truth");
  });
  for (const link of links) drawLink(svg, at, link, now.shadowed && links.length === 1);
  for (const each of labels) drawLabel(svg, at, each);
  for (const trail of trails(recent, isPlaced).values()) drawTrail(svg, at, trail, now);
  // Without a position, a track lies somewhere along its angle from the first array.
  for (const track of now.tracks.filter((each) => !isPlaced(each) && each.aoa_deg !== null)) {
    const end = at(ahead(links[0], track.aoa_deg, RAY_M / 2));
    line(svg, at(links[0].array_at_m), end, `ray ${colour(track.id)}`);
    head(svg, end, track);
  }
}

// The position so many metres from a link's array, at an angle from its broadside.
function ahead({ array_at_m: [x, y], facing_deg }, aoa_deg, metres) {
  const angle = ((facing_deg + aoa_deg) * Math.PI) / 180;
  return [x + metres * Math.sin(angle), y + metres * Math.cos(angle)];
}

const corners = ([left, right, near, far]) => [[left, far], [right, near]];

function rectangle(svg, at, area, classes) {
  const [[x, y], [farX, farY]] = corners(area).map(at);
  add(svg, "rect", { x, y, width: farX - x, height: farY - y, class: classes });
}

// Clears the plan and draws its grid and walls. Returns a function from metres to a place.
function floor(svg, places, area_m) {
  const { width, height } = clear(svg, (width) => Math.min(width, 520));
  const shown = [...places, ...(area_m ? corners(area_m) : [])];
  const [left, right, top, bottom] = [40, width - 16, 8, height - 24];
  const [[x0, x1], [y0, y1]] = [0, 1].map((axis) => {
    const values = shown.map((point) => point[axis]);
    // Half metres, so that the view does not shift with every step that someone takes.
    return [Math.floor(2 * Math.min(...values) - 0.6) / 2, Math.ceil(2 * Math.max(...values) + 0.6) / 2];
  });
  const perMetre = Math.min((right - left) / (x1 - x0), (bottom - top - 16) / (y1 - y0));
  const at = ([x, y]) => [
    (left + right) / 2 + (x - (x0 + x1) / 2) * perMetre,
    (top + bottom) / 2 - (y - (y0 + y1) / 2) * perMetre,
  ];
  const marks = (middle, pixels) => {
    const reach = pixels / perMetre / 2;
    const all = ticks(middle - reach, middle + reach, pixels / 45);
    return all.filter((metres) => Math.abs(metres - middle) <= reach);
  };

  if (area_m) rectangle(svg, at, area_m, "floor");
  for (const metres of marks((x0 + x1) / 2, right - left)) {
    const [x] = at([metres, 0]);
    line(svg, [x, top], [x, bottom], "grid");
    label(svg, [x, bottom + 12], `${written(metres)} m`);
  }
  for (const metres of marks((y0 + y1) / 2, bottom - top)) {
    const [, y] = at([0, metres]);
    line(svg, [left, y], [right, y], "grid");
    label(svg, [left - 6, y], `${written(metres)} m`, { "text-anchor": "end" });
  }
  if (area_m) rectangle(svg, at, area_m, "wall");
  return at;
}

function drawLink(svg, at, { array_at_m, facing_deg, source_at_m }, shadowed) {
  const [x, y] = at(array_at_m);
  if (source_at_m) {
    const [cx, cy] = at(source_at_m);
    line(svg, [x, y], [cx, cy], shadowed ? "sight shadowed" : "sight");
    for (const r of [8, 12]) add(svg, "circle", { cx, cy, r, class: "ring" });
    dot(svg, [cx, cy], 4, "source los");
  }
  const transform = `translate(${x} ${y}) rotate(${facing_deg})`;
  add(svg, "polygon", { points: ARRAY_OUTLINE, transform, class: "array" });
}

// Near an edge of the plan, the text runs inwards.
function drawLabel(svg, at, { text, at_m, side }) {
  const [x, y] = at(at_m), across = x / svg.viewBox.baseVal.width;
  const [anchor, shift] = across < 0.3 ? ["start", -14] : across > 0.8 ? ["end", 14] : ["middle", 0];
  label(svg, [x + shift, y - 21 * side], text, { "text-anchor": anchor, class: "name" });
}

function drawTrail(svg, at, trail, now) {
  trail.forEach(([step, track], number) => {
    const opacity = 1 - (now.time_s - step.time_s) / TRAIL_S;
    const before = trail[number - 1]?.[1] ?? track;
    route(svg, [at(place(before)), at(place(track))], colour(track.id), { opacity });
    if (track.covariance_m2 && (step === now || step.number % STEPS_BETWEEN_ELLIPSES === 0)) {
      const points = ellipse(track).map(at).join(" ");
      add(svg, "polygon", { points, opacity, class: `ellipse ${colour(track.id)}` });
    }
  });
  const [step, track] = trail.at(-1);
  if (step === now) head(svg, at(place(track)), track);
}

// The outline that holds the true position 95 times in 100: a circle times the Cholesky factor.
function ellipse({ x_m, y_m, covariance_m2: [xx, xy, yy] }) {
  const across = Math.sqrt(Math.max(xx, 1e-12));
  const along = Math.sqrt(Math.max(yy - (xy / across) ** 2, 0));
  return Array.from({ length: 36 }, (_, n) => {
    const [u, v] = [Math.cos, Math.sin].map((part) => DEVIATIONS_95 * part((n * Math.PI) / 18));
    return [x_m + across * u, y_m + (xy / across) * u + along * v];
  });
}

export function head(svg, where, { id, coasting }) {
  const classes = `${colour(id)} ${coasting ? "coasting" : ""}`;
  dot(svg, where, id < 100 ? 7.5 : 11, `head ${classes}`);
  label(svg, where, id, { class: `number ${classes}`, dy: 1 });
}

// Delay through time, or angle on a bench that gives no delay. Returns which.
export function drawCourse(svg, steps) {
  const tracks = steps.flatMap((step) => step.tracks);
  const hasDelay = !tracks.length || tracks.some((track) => track.delay_s !== null);
  const [name, unit, key, factor] = hasDelay ? ["Delay", "ns", "delay_s", 1e9] : ["Angle", "°", "aoa_deg", 1];
  const isKnown = (track) => track[key] !== null;
  const values = tracks.filter(isKnown).map((track) => track[key] * factor);
  const marks = ticks(Math.min(0, ...values), Math.max(10, ...values), 4);
  const at = axes(svg, steps, marks, `${name} (${unit})`);
  steps.forEach((step, number) => {
    if (!step.shadowed || !number) return;
    const [x, y] = at(steps[number - 1].time_s, marks.at(-1));
    const [farX, farY] = at(step.time_s, marks[0]);
    add(svg, "rect", { x, y, width: farX - x, height: farY - y, class: "shade" });
  });
  for (const [id, trail] of trails(steps, isKnown)) {
    route(svg, trail.map(([step, track]) => at(step.time_s, track[key] * factor)), colour(id));
  }
  return name;
}

// Each track's micro-Doppler spectrogram, on the same scale of colour as the report's.

import { colour, head, route, trails } from "./people.js";
import { add, axes, scale, ticks } from "./svg.js";

const MOST_SPECTROGRAMS = 4;
const ROWS = 64;
const LEVELS_PER_DB = 2, RANGE_DB = 35, LEAST_TOP_DB = 15, VISIBLE_DB = 5;
// From black through purple and orange to pale yellow.
const SHADES = [[0, 0, 4], [81, 18, 124], [183, 55, 121], [252, 137, 97], [252, 253, 191]];

// A chart for each of the tracks that were seen last. Returns how many.
export function drawSpectrograms(box, steps) {
  const shown = [...trails(steps, (track) => track.spectrum || track.doppler_hz !== null)]
    .sort(([, one], [, other]) => other.at(-1)[0].time_s - one.at(-1)[0].time_s)
    .slice(0, MOST_SPECTROGRAMS)
    .sort(([one], [other]) => one - other);
  box.replaceChildren();
  for (const [id, trail] of shown) {
    const svg = box.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
    svg.dataset.height = shown.length > 2 ? 135 : 180;
    Object.assign(svg, { role: "img", ariaLabel: `Micro-Doppler of track ${id}` });
    drawSpectrogram(svg, steps, trail);
  }
  return shown.length;
}

function drawSpectrogram(svg, steps, trail) {
  const { id } = trail[0][1];
  const moving = trail.filter(([, track]) => track.doppler_hz !== null);
  const spectra = new Map(
    trail.filter(([step, track]) => step.span_hz && track.spectrum).map(([step, track]) => [step, decibels(track)]),
  );
  const top = Math.max(LEAST_TOP_DB, ...[...spectra.values()].map((levels) => Math.max(...levels)));
  const low = Math.max(top - RANGE_DB, 0);
  // The axis reaches as far as anything shows, in round steps so that it seldom changes.
  const lit = [...spectra].map(([step, levels]) =>
    Math.max(...levels.map((level, n) => (level > low + VISIBLE_DB ? Math.abs(bins(step, levels)(n)) : 0))),
  );
  const reach = Math.max(10, ...lit, ...moving.map(([, track]) => Math.abs(track.doppler_hz)));
  const edge = ticks(0, reach, 4).at(-1);
  const at = axes(svg, steps, [-edge, 0, edge], "Doppler (Hz)");

  const [[x, y], [farX, farY]] = [at(steps[0].time_s, edge), at(steps.at(-1).time_s, -edge)];
  if (spectra.size) {
    const href = picture(steps, spectra, edge, scale([low, top], [0, 1]));
    add(svg, "image", { href, x, y, width: farX - x, height: farY - y, preserveAspectRatio: "none" });
  }
  const points = moving.map(([step, track]) => at(step.time_s, track.doppler_hz));
  route(svg, points, spectra.size ? "own" : colour(id));
  head(svg, [x + 14, y + 14], { id });
}

const decibels = (track) => Array.from(atob(track.spectrum), (byte) => byte.charCodeAt() / LEVELS_PER_DB);
const bins = (step, levels) => scale([0, levels.length - 1], [-step.span_hz, step.span_hz]);

// Each pixel takes the nearest update, since updates need not be even in time, and two of its bins.
function picture(steps, spectra, edge, brightness) {
  const [width, height] = [2 * steps.length, ROWS];
  const time = scale([-0.5, width - 0.5], [steps[0].time_s, steps.at(-1).time_s]);
  const doppler = scale([-0.5, height - 0.5], [edge, -edge]);
  const image = new ImageData(width, height);
  for (let x = 0, n = 0; x < width; x++) {
    while (steps[n + 1] && (steps[n].time_s + steps[n + 1].time_s) / 2 < time(x)) n++;
    const levels = spectra.get(steps[n]) ?? [];
    const bin = scale([-steps[n].span_hz, steps[n].span_hz], [0, levels.length - 1]);
    for (let y = 0; y < height; y++) {
      const between = bin(doppler(y)), below = Math.floor(between);
      const level = scale([below, below + 1], [levels[below] ?? 0, levels[below + 1] ?? 0])(between);
      image.data.set(shade(brightness(level)), 4 * (y * width + x));
    }
  }
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas.toDataURL();
}

function shade(share) {
  const along = Math.min(Math.max(share, 0), 0.999) * (SHADES.length - 1);
  const [from, to] = SHADES.slice(Math.floor(along));
  return [...from.map((level, part) => level + (to[part] - level) * (along % 1)), 255];
}

// What the charts are drawn with: shapes, scales and a time axis.

const MARGIN = { left: 56, right: 16, top: 10, bottom: 38 };
const NARROWEST = 240;

// Clears the chart and makes its units the screen's pixels, so that text keeps its size on a phone.
// `heightFor` gives the height that suits a width.
export function clear(svg, heightFor = () => Number(svg.dataset.height)) {
  const width = Math.max(svg.clientWidth, NARROWEST), height = Math.round(heightFor(width));
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.replaceChildren();
  return { width, height };
}

// Clears the chart and draws its grid. Returns a function from time and value to a place.
export function axes(svg, steps, values, title) {
  const { width, height } = clear(svg);
  const [left, right] = [MARGIN.left, width - MARGIN.right];
  const [bottom, top] = [height - MARGIN.bottom, MARGIN.top];
  const first = steps[0]?.time_s ?? 0;
  const last = steps.length > 1 ? steps.at(-1).time_s : first + 1;
  const x = scale([first, last], [left + 8, right - 8]);
  const y = scale([values[0], values.at(-1)], [bottom, top]);

  for (const value of values) {
    line(svg, [left, y(value)], [right, y(value)], "grid");
    label(svg, [left - 6, y(value)], written(value), { "text-anchor": "end" });
  }
  for (const time of ticks(first, last, width / 80).filter((each) => each >= first && each <= last)) {
    line(svg, [x(time), bottom], [x(time), top], "grid");
    label(svg, [x(time), bottom + 12], written(time));
  }
  label(svg, [(left + right) / 2, height - 8], "Time (s)");
  label(svg, [-(top + bottom) / 2, 8], title, { transform: "rotate(-90)" });
  return (time, value) => [x(time), y(value)];
}

// About `count` round numbers that reach from `low` to `high`, or just past them.
export function ticks(low, high, count) {
  const rough = (high - low) / count || 1;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

export const scale = ([from, to], [start, end]) => (value) =>
  start + ((value - from) / (to - from || 1)) * (end - start);
export const written = (value) => String(Number(value.toPrecision(10))).replace("-", "−");

export function add(svg, name, attributes) {
  const element = svg.appendChild(document.createElementNS(svg.namespaceURI, name));
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  return element;
}

export function line(svg, [x1, y1], [x2, y2], classes) {
  add(svg, "line", { x1, y1, x2, y2, class: classes });
}

export function dot(svg, [cx, cy], r, classes) {
  return add(svg, "circle", { cx, cy, r, class: `dot ${classes}` });
}

export function label(svg, [x, y], text, more = {}) {
  add(svg, "text", { x, y, "text-anchor": "middle", ...more }).textContent = text;
}

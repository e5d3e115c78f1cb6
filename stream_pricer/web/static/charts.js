// Small SVG charts. Across, they are measured in percent, so they fit any width without being redrawn.

import { el, note } from "./dom.js";

const TOP = 8, BOTTOM = 24, ACROSS = 1000;
const known = (value) => value !== null && value !== undefined;
const across = (share) => `${(100 * share).toFixed(2)}%`;

// Round values from at or below `low` to at or above `high`.
function ticks(low, high, count) {
  const rough = (high - low || Math.abs(high) / 5 || 1) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(low / step), steps = Math.max(1, Math.ceil(high / step) - first);
  return Array.from({ length: steps + 1 }, (_, index) => (first + index) * step);
}

// Each draws a layer's `values`, in which null leaves a gap. `x` and `y` place them.
const MARKS = {
  bars: ({ values }, x, y, step) => values.map((value, at) => Boolean(value) && el("rect.mark", {
    class: value < 0 && "bad", x: x(at) - Math.min(0.38 * step, 40), width: Math.min(0.76 * step, 80),
    y: y(Math.max(0, value)), height: Math.abs(y(0) - y(value)) })),
  line: ({ values }, x, y) => el("path.curve", { d: values.map((value, at) =>
    (known(value) ? `${known(values[at - 1]) ? "L" : "M"}${x(at)},${y(value)}h0` : "")).join("") }),
  steps: ({ values }, x, y, step) => el("path.curve", { d: values.map((value, at) =>
    (known(value) ? `${known(values[at - 1]) ? "L" : "M"}${x(at) - step / 2},${y(value)}h${step}` : "")).join("") }),
  band: ({ values, lows }, x, y) => el("path.band", { d: `M${[
    ...values.map((value, at) => `${x(at)},${y(value)}`), ...lows.map((value, at) => `${x(at)},${y(value)}`).reverse()].join("L")}Z` }),
};

// `labels` name the points, which are evenly spaced. A layer is {kind, values, name, style}.
export function chart({ title, labels, layers, format, tip, height = 190, fromZero = true }) {
  const values = layers.flatMap((layer) => [...layer.values, ...(layer.lows ?? [])]).filter(known);
  if (!values.length) return note("Nothing to show yet.");
  const ends = [Math.min(...values), Math.max(...values), ...(fromZero ? [0] : [])];
  const levels = ticks(Math.min(...ends), Math.max(...ends), height > 140 ? 4 : 2), step = ACROSS / labels.length;
  const y = (value) => +(height - BOTTOM - ((value - levels[0]) / (levels.at(-1) - levels[0])) * (height - BOTTOM - TOP)).toFixed(1);
  const x = (at) => +((at + 0.5) * step).toFixed(1);
  const last = labels.length - 1, middle = Math.floor(last / 2);
  const marked = labels.length <= (labels[0].length < 10 ? 3 : 1) ? labels.map((_, at) => [at, x(at) / ACROSS, "middle"])
    : [[0, 0, "start"], labels[0].length < 10 && [middle, x(middle) / ACROSS, "middle"], [last, 1, "end"]].filter(Boolean);
  const told = tip ?? ((at) => layers.map((layer) => `${layer.name ?? ""} ${format(layer.values[at])}`.trim()).join(", "));
  const named = layers.filter((layer) => layer.name);
  return el("figure.chart",
    named.length > 1 && el("figcaption", named.map(({ name, kind, style }) => el("span", { class: `key-${kind} ${style ?? "first"}` }, el("span", name)))),
    el("svg", { width: "100%", height, role: "img", "aria-label": title },
      levels.map((level) => [
        el("line", { class: level ? "rule" : "axis", x1: 0, x2: "100%", y1: y(level), y2: y(level) }),
        el("text", { x: -8, y: y(level) + 4, "text-anchor": "end" }, format(level))]),
      marked.map(([at, share, anchor]) => el("text", { x: across(share), y: height - 5, "text-anchor": anchor }, labels[at])),
      el("svg", { viewBox: `0 0 ${ACROSS} ${height}`, preserveAspectRatio: "none", width: "100%", height },
        layers.map((layer) => el("g", { class: `${layer.kind} ${layer.style ?? "first"}` }, MARKS[layer.kind](layer, x, y, step))),
        labels.map((label, at) => el("rect.hover", { x: at * step, width: step, y: TOP, height: height - BOTTOM - TOP },
          el("title", `${label}: ${told(at)}`))))));
}

// An estimate and its range against a dotted zero, on a scale of ± `reach`.
export function interval(value, low, high, reach, colour = "first") {
  const x = (own) => across(0.5 + (0.48 * own) / (reach || 1));
  return el("svg.interval", { width: "100%", height: 18, class: colour, "aria-hidden": "true" },
    el("line.zero", { x1: x(0), x2: x(0), y1: 0, y2: 18 }),
    el("line.span", { x1: x(low), x2: x(high), y1: 9, y2: 9 }),
    el("circle.mark", { cx: x(value), cy: 9, r: 4 }));
}

// One bar in parts, each as {size, style, title}.
export function shares(parts) {
  const total = parts.reduce((all, { size }) => all + size, 0);
  let before = 0;
  return el("svg.shares", { width: "100%", height: 14, "aria-hidden": "true" }, parts.filter(({ size }) => size > 0).map(({ size, style, title }) =>
    el("rect.mark", { class: style, x: across(((before += size) - size) / total), width: across(size / total), height: 14 }, el("title", title))));
}

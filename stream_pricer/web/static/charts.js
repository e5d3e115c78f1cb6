// Small SVG charts. Text only ever enters the page as text nodes, never as markup.

const SVG = new Set(["svg", "line", "path", "rect", "circle", "text", "title"]);
const HEIGHT = 168, TOP = 8, BOTTOM = 22, LEFT = 46, RIGHT = 8;

export function el(tag, attributes = {}, ...children) {
  const node = SVG.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter((child) => child !== null));
  return node;
}

// Round values from at or below `low` to at or above `high`.
function ticks(low, high) {
  const rough = (high - low || Math.abs(high) || 1) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(low / step), count = Math.max(1, Math.ceil(high / step) - first);
  return Array.from({ length: count + 1 }, (_, index) => (first + index) * step);
}

const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low || 1)) * (to - from);

function frame(target, values, format, label) {
  const width = target.clientWidth, levels = ticks(Math.min(0, ...values), Math.max(0, ...values));
  const y = scale(levels[0], levels.at(-1), HEIGHT - BOTTOM, TOP);
  const svg = el("svg", { width, height: HEIGHT, role: "img", "aria-label": label });
  for (const level of levels) {
    svg.append(
      el("line", { class: "rule", x1: LEFT, x2: width - RIGHT, y1: y(level), y2: y(level) }),
      el("text", { x: LEFT - 8, y: y(level) + 4, "text-anchor": "end" }, format(level)),
    );
  }
  return { svg, y, right: width - RIGHT };
}

function labelAxis(svg, x, low, high, format) {
  const places = low === high ? [[low, "start"]] : [[low, "start"], [(low + high) / 2, "middle"], [high, "end"]];
  for (const [value, anchor] of places) {
    svg.append(el("text", { x: x(value), y: HEIGHT - 4, "text-anchor": anchor }, format(value)));
  }
}

// `curves` is a list of {name, points: [[seconds, value, whether idle time came before], …]}.
export function lineChart(target, curves, format) {
  const all = curves.flatMap((curve) => curve.points);
  if (!all.length) return target.replaceChildren(el("p", { class: "note" }, "Nothing to show yet."));
  const times = all.map(([time]) => time), from = Math.min(...times), to = Math.max(...times);
  const style = to - from > 86400 ? { month: "short", day: "numeric", hour: "numeric" } : { timeStyle: "medium" };
  const when = (seconds) => new Date(seconds * 1000).toLocaleString(undefined, style);
  const names = curves.map((curve) => curve.name).join(" and ");
  const { svg, y, right } = frame(target, all.map(([, value]) => value), format, `${names} over time`);
  const x = scale(from, to, LEFT, right), legend = el("div", { class: "legend" });
  labelAxis(svg, x, from, to, when);
  curves.forEach(({ name, points }, index) => {
    const colour = ["first", "second"][index];
    const d = points.map(([time, value, idle], at) => `${at && !idle ? "L" : "M"}${x(time)},${y(value)}`).join("");
    svg.append(el("path", { class: `curve ${colour}`, d }));
    points.forEach(([time, value], at) => {
      const kind = `dot ${colour} ${at === points.length - 1 ? "last" : ""}`;
      const tip = el("title", {}, `${name}: ${format(value)} at ${when(time)}`);
      svg.append(el("circle", { class: kind, cx: x(time), cy: y(value), r: 3.5 }, tip));
    });
    legend.append(el("span", { class: colour }, name));
  });
  target.replaceChildren(...(curves.length > 1 ? [legend] : []), svg);
}

// `bars` is a list of [label, value]. A value of null leaves its place blank.
export function barChart(target, bars, format, label) {
  const values = bars.map(([, value]) => value).filter((value) => value !== null);
  if (!values.length) return target.replaceChildren(el("p", { class: "note" }, "Nothing to show yet."));
  const { svg, y, right } = frame(target, values, format, label);
  const step = (right - LEFT) / bars.length, width = Math.max(1, Math.min(48, 0.8 * step));
  const x = (at) => LEFT + (at + 0.5) * step;
  for (const [at, anchor] of bars.length > 1 ? [[0, "start"], [bars.length - 1, "end"]] : [[0, "middle"]]) {
    const edge = x(at) + { start: -width / 2, end: width / 2, middle: 0 }[anchor];
    svg.append(el("text", { x: edge, y: HEIGHT - 4, "text-anchor": anchor }, bars[at][0]));
  }
  bars.forEach(([name, value], at) => {
    if (value === null) return;
    const box = { x: x(at) - width / 2, y: y(Math.max(0, value)), width, height: Math.abs(y(0) - y(value)) };
    const tip = el("title", {}, `${name}: ${format(value)}`);
    svg.append(el("rect", { class: `mark ${value < 0 ? "bad" : "first"}`, rx: 1.5, ...box }, tip));
  });
  target.replaceChildren(svg);
}

export function histogram(target, shares, [low, high], formatShare, formatPrice) {
  const { svg, y, right } = frame(target, shares, formatShare, "Share of prices in each range");
  const x = scale(low, high, LEFT, right), step = (high - low) / shares.length;
  const width = (right - LEFT) / shares.length;
  labelAxis(svg, x, low, high, formatPrice);
  shares.forEach((share, bin) => {
    const range = `${formatPrice(low + bin * step)} to ${formatPrice(low + (bin + 1) * step)}`;
    const box = { x: LEFT + bin * width + 1, y: y(share), width: Math.max(1, width - 2), height: y(0) - y(share) };
    svg.append(el("rect", { class: "mark first", rx: 2, ...box }, el("title", {}, `${range}: ${formatShare(share)}`)));
  });
  target.replaceChildren(svg);
}

// An estimate and its interval against a dotted zero, on a scale of ± `reach`.
export function interval(value, low, high, reach, colour) {
  const x = (amount) => `${50 + (48 * amount) / (reach || 1)}%`;
  return el(
    "svg",
    { width: "100%", height: 18, class: colour, "aria-hidden": true },
    el("line", { class: "zero", x1: x(0), x2: x(0), y1: 0, y2: 18 }),
    el("line", { class: "span", x1: x(low), x2: x(high), y1: 9, y2: 9 }),
    el("circle", { class: "mark", cx: x(value), cy: 9, r: 4 }),
  );
}

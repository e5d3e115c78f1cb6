// What the model believes, for the engineers' page.

import { interval } from "./charts.js";
import { bar, card, el, note } from "./dom.js";
import { between, clock, percent, short, tenths, whole } from "./formats.js";
import { exporting, table } from "./table.js";

const Z = 1.96, TITLE = "What the model believes";
const shown = (text, columns, rows) =>
  card(bar(TITLE, exporting("model", columns, rows)), note(text), el("div", { id: "coefficients" }, table(columns, rows)));

function elasticities(model) {
  const { leaving_share: leaving } = model, all = Object.entries(model.groups);
  const rows = all.filter(([, group]) => group.elasticity && !group.tested_with)
    .map(([name, group]) => ({ ...group, names: [name, ...all.filter(([, own]) => own.tested_with === name).map(([other]) => other)] }));
  const reach = Math.max(...rows.flatMap(({ elasticity: e, implied }) => [e.high - implied, implied - e.low]));
  const estimate = (key, title) => ({ key, title, value: (row) => row[key]?.mean, cell: (row) => row[key] && [tenths(row[key].mean), el("small", between(row[key], tenths))] });
  return shown(`Version ${model.version}, fitted ${clock(model.time)} to ${whole(model.sales)} sales. ` +
    "Elasticity is the percentage by which a group's sales fall when its prices rise by 1%: lasting, once customers " +
    "are used to the change, and passing, on its first day. Prices follow the lasting one. Below the " +
    "break-even (dotted), higher prices earn more. Ranges are 95%." +
    (leaving ? ` Of the customers whom a price puts off, ${percent(leaving.mean)} leave and the rest choose again.` : ""), [
    { key: "names", title: "Group", kind: "text", value: (row) => row.names.join(", "),
      cell: ({ names }) => [names.join(", "), names.length > 1 && el("small", "Tested as one, since customers see them side by side.")] },
    estimate("elasticity", "Lasting elasticity"),
    { title: "", kind: "drawn", cell: ({ elasticity: e, implied }) => interval(e.mean - implied, e.low - implied, e.high - implied, reach) },
    estimate("passing_elasticity", "Passing elasticity"),
    { key: "nudge", title: "Test nudge", kind: "percent", format: (size) => `± ${percent(size)}` },
  ], rows);
}

function coefficients(model) {
  const estimate = (key, title) => {
    // A value that is only rounding, as for a level never seen, is 0.
    const of = ({ at }) => [model[key][at], Z * model[`${key}_se`][at]].map((own, _, [, margin]) => (Math.abs(own) < 1e-6 * margin ? 0 : own));
    const drawn = ([value, margin]) => margin > 0 && interval(value, value - margin, value + margin, Math.abs(value) + margin, Math.abs(value) > margin ? "first" : "quiet");
    const written = ([value, margin]) => (margin ? [short(value), el("small", `± ${short(Number(margin.toPrecision(2)))}`)] : el("small", "held at 0"));
    return [{ key, title, value: (row) => of(row)[0], cell: (row) => written(of(row)) },
      { key: `${key} margin`, title: `${title} ±`, unseen: true, value: (row) => of(row)[1] }, { title: "", kind: "drawn", cell: (row) => drawn(of(row)) }];
  };
  return shown(`Version ${model.version}, fitted ${clock(model.time)}, in your own units with 95% intervals. ` +
    "A product's utility is appeal − sensitivity × price. Each bar has its own scale, with zero dotted.",
  [{ key: "name", title: "Feature", kind: "text" }, ...estimate("theta", "Appeal (θ)"), ...estimate("gamma", "Price sensitivity (γ)")],
  model.names.map((name, at) => ({ name, at })));
}

export function modelCard({ model, policy }) {
  if (model) return model.groups ? elasticities(model) : coefficients(model);
  return card(TITLE, note(`No model yet. The first is fitted ${policy === "nudge" ? "when a period with sales has ended" : "once a few choices have come in"}.`));
}

// The service as its engineers see it, in their words. All of it comes from the status.

import { chart, interval } from "./charts.js";
import { card, el, heading, note, tile } from "./dom.js";
import { amount, clock, compact, percent, short, signed, signedPercent, sum, timeOfDay, whole } from "./formats.js";
import { modelCard } from "./model.js";
import { hasChoices, ordersAlone, testsPrices } from "./shop.js";

const FEWEST_IN_A_POINT = 200;
const verdict = (lift) => (lift.low > 0 ? "good" : lift.high < 0 ? "bad" : "first");

// The mean of `key` over buckets, each weighted by the arrivals that it stands for.
function mean(buckets, key, weight) {
  const known = buckets.filter((bucket) => bucket[key] !== null), total = sum(known, (b) => b[weight]);
  return total ? sum(known, (bucket) => bucket[key] * bucket[weight]) / total : null;
}

// Runs of neighbouring buckets, each with enough events that its mean is more than noise.
// A run that follows idle time is marked, so that no line is drawn across that.
function pooled(series, count) {
  const enough = Math.min(FEWEST_IN_A_POINT, sum(series, (bucket) => bucket[count]) / 8);
  const runs = [[]];
  const busy = series.filter((bucket) => bucket[count]);
  const steps = busy.slice(1).map((bucket, at) => bucket.time - busy[at].time);
  const usual = [...steps].sort((a, b) => a - b)[Math.floor(steps.length / 2)];
  busy.forEach((bucket, at) => {
    const idle = steps[at - 1] > 3 * usual;
    if (idle || (runs.at(-1).length && sum(runs.at(-1), (b) => b[count]) >= enough)) {
      runs.push(Object.assign([], { idle }));
    }
    runs.at(-1).push(bucket);
  });
  if (runs.length > 1 && !runs.at(-1).idle && sum(runs.at(-1), (b) => b[count]) < enough) runs.at(-2).push(...runs.pop());
  return runs.filter((run) => run.length);
}

// `curves` is a list of [name, the value of a run]. Idle time is a gap.
function overTime(title, runs, format, curves) {
  const points = runs.flatMap((run) => (run.idle ? [null, run] : [run])), times = runs.map((run) => run.at(-1).time);
  const when = times.at(-1) - times[0] > 86400 ? clock : timeOfDay;
  const layers = curves.map(([name, pick], at) => ({ kind: "line", name, style: at ? "second dashed" : "first", values: points.map((run) => run && pick(run)) }));
  return chart({ title, format, labels: points.map((run) => (run ? when(run.at(-1).time) : "idle")),
    layers: layers.filter(({ values }) => values.some((value) => value !== null)) });
}

function tiles(status, runs) {
  const lately = runs.slice(-10).flat(), lift = status.holdout?.revenue;
  const sampled = (label, key, format) =>
    tile(label, format(mean(lately, key, "weight")),
      mean(lately, `predicted_${key}`, "weight") === null
        ? "sampled" : `sampled; ${format(mean(lately, `predicted_${key}`, "weight"))} predicted`);
  const relative = (key) => signedPercent(lift[key] / lift.holdout);
  const { catalogue, orders, counts, model } = status, choices = hasChoices(status);
  return el("div.card.tiles",
    catalogue && tile("Products on offer", whole(catalogue.on_offer),
      `of ${whole(catalogue.products)}${catalogue.without_cost ? `; ${whole(catalogue.without_cost)} with no cost` : ""}`),
    (orders || !choices) && tile("Orders", whole(counts.orders ?? 0), orders ? `the last came ${clock(orders.last)}` : "none yet"),
    choices && sampled("Revenue per arrival", "revenue", amount),
    choices && sampled("Conversion", "conversion", percent),
    !testsPrices(status) && (lift
      ? tile("Revenue lift", relative("lift"), `${relative("low")} to ${relative("high")}, sampled`, verdict(lift))
      : tile("Revenue lift", "–", !status.holdout ? "no holdout" : status.holdout.share === 1 ? "a dry run" : "too few sales so far")),
    !ordersAlone(status) && tile("Quotes a second", status.throughput < 10 ? short(status.throughput) : whole(status.throughput),
      `${whole(counts.quotes ?? 0)} in all`),
    tile("Newest model", model ? `v${model.version}` : "–",
      choices ? `${whole(model?.samples ?? status.samples)} samples` : `${whole(model?.sales ?? 0)} sales`),
  );
}

function outcomes(status, runs) {
  const sample = `From a sample of ${whole(sum(status.series, (bucket) => bucket.outcomes))} quotes whose outcome is known.`;
  return [["Revenue per arrival", "revenue", compact], ["Conversion", "conversion", percent]].map(([title, key, format]) =>
    card(title, note(sample), el("div", { id: key }, overTime(title, runs, format,
      [["Observed", (run) => mean(run, key, "weight")], ["Predicted", (run) => mean(run, `predicted_${key}`, "weight")]]))));
}

function lift({ holdout }) {
  const aims = holdout ? [["Revenue", holdout.revenue], ["Profit", holdout.profit]] : [];
  const reach = Math.max(...aims.flatMap(([, own]) => (own ? [-own.low, own.high] : [])));
  return card("Lift over list prices",
    note(holdout
      ? `Per arrival, with 95% intervals that hold at every look, from a sample of ${whole(holdout.priced_outcomes)} priced arrivals ` +
        `and ${whole(holdout.holdout_outcomes)} held out at list price. The dotted line is no lift.`
      : "No holdout is set. To measure what pricing earns you, send a list_price with each product and set prices.holdout."),
    aims.map(([name, own]) => {
      if (!own) return el("p", `${name}: too few sales so far to tell.`);
      const costless = name === "Profit" && own.priced === holdout.revenue?.priced;
      return [el("p", `${name} `, el("b", { class: verdict(own) }, signed(own.lift)), " ", el("span.quiet",
        `${signed(own.low)} to ${signed(own.high)}; ${amount(own.priced)} against ${amount(own.holdout)}${costless ? "; no costs were sent" : ""}`)),
      interval(own.lift, own.low, own.high, reach, verdict(own))];
    }));
}

function quoted({ prices: { counts, range, relative }, bounds }) {
  const total = sum(counts, (count) => count), format = relative ? signedPercent : amount;
  const middle = (bin) => range[0] + ((bin + 0.5) * (range[1] - range[0])) / counts.length;
  return card("Prices quoted",
    note(relative ? "Recent changes from list price. " : "Recent prices. ", bounds.at_max === null
      ? "None was set by the model in the last minute."
      : `In the last minute, ${percent(bounds.at_min)} of the model's were at their lower bound and ${percent(bounds.at_max)} at their upper` +
        (relative ? "." : `; sensitivity was floored for ${percent(bounds.floored)}.`)),
    total > 0 && chart({ title: "Share of prices in each range", format: percent, labels: counts.map((_, bin) => format(middle(bin))),
      layers: [{ kind: "bars", values: counts.map((count) => count / total) }] }));
}

function regret({ counts, series, holdout }) {
  const total = counts.simulated_clairvoyant - counts.simulated_revenue;
  let running = total - sum(series, (bucket) => bucket.regret);
  const runs = series.filter((bucket) => bucket.regret !== null).map(({ time, regret: own }) => [{ time, regret: (running += own) }]);
  return card("Regret",
    note(`These customers are simulated. A seller who knew their demand would expect ${amount(total)} more so far, which is ` +
      `${percent(total / counts.simulated_clairvoyant)} of what that seller earns.`, holdout && " The holdout is part of that."),
    overTime("Regret", runs, compact, [["Regret", ([point]) => point.regret]]));
}

function exploration(status) {
  const share = status.explore_share === null ? "" : `: ${percent(status.explore_share)} in the last minute`;
  return card("Exploration",
    note(`Episode ${whole(status.episode)}. `, status.policy === "m3p" ? `The share of quotes at random prices${share}.`
      : `Thompson explores by varying every price a little; this is the share of quotes made before it had any model${share}.`),
    overTime("Exploration", pooled(status.series, "quotes"), percent, [["Exploration", (run) => mean(run, "explore_share", "quotes")]]));
}

function flow(status) {
  const { counts, lag = {} } = status;
  const ofOrders = [
    ["Order lines", whole(status.orders?.lines ?? 0)],
    ["Units returned", whole(status.orders?.returned ?? 0)],
    ["Orders changed, returned or cancelled", whole(counts.orders_changed ?? 0)],
    ["Copies of orders that changed nothing", whole((counts.orders_repeated ?? 0) + (counts.orders_outdated ?? 0))],
    ["Product updates read", whole(counts.products ?? 0)],
  ];
  const ofVisits = [
    ["Lag: arrivals not yet committed", whole(lag.arrivals)],
    ["Lag: choices not yet committed", whole(lag.choices)],
    ["Sampled quotes joined to an outcome", percent(status.joined_share)],
    ["Sampled quotes still waiting", whole(status.open_quotes)],
    ["Choices read", whole(counts.choices ?? 0)],
    ["Quotes with a warning", whole(counts.warned ?? 0)],
  ];
  const rows = [...(status.orders || ordersAlone(status) ? ofOrders : []), ...(ordersAlone(status) ? [] : ofVisits)];
  return card("Flow", note("Across all workers."), el("dl", rows.filter(([, value]) => value !== "–").map(([name, value]) => [el("dt", name), el("dd", value)])));
}

function rejected({ counts, rejections, name }) {
  return card("Recent rejections",
    note(counts.rejected ? `${whole(counts.rejected)} in all. On Kafka, each is on ${name}.rejected.` : "None. A message that cannot be used is listed here with its reason."),
    rejections.length > 0 && el("ul.log", { tabindex: 0 }, rejections.map(({ reason, topic, arrival_id: arrival, id = arrival, time }) =>
      el("li", reason, note([clock(time), topic, id].filter(Boolean).join(" · "))))));
}

export const engineers = {
  load: async () => ({}),
  head: ({ status }) => heading("Engineers", null,
    el("span.pill.quiet", `Policy: ${status.policy}`), status.pinned && el("span.pill.held", `Pinned to version ${status.pinned}`)),
  body({ status }) {
    const runs = pooled(status.series, "outcomes");
    const charts = [hasChoices(status) && outcomes(status, runs), !testsPrices(status) && lift(status), !ordersAlone(status) && quoted(status),
      status.counts.simulated > 0 && regret(status), !status.prices.relative && exploration(status)].flat().filter(Boolean);
    return [
      el("div.needs", status.alerts.map(({ name, text }) => el("p.need.bad", el("span", el("code", name), " ", text)))),
      tiles(status, runs), el("div.pair", charts), modelCard(status), el("div.pair", flow(status), rejected(status)),
    ];
  },
};

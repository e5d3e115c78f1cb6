import { el, histogram, interval, lineChart } from "./charts.js";
import { showEarnings } from "./earnings.js";
import { $, amount, clock, compact, percent, short, signed, signedPercent, sum, whole } from "./formats.js";
import { showProducts } from "./products.js";
import { hasChoices, ordersAlone, testsPrices } from "./shop.js";

const STALE_SECONDS = 15, Z = 1.96, FEWEST_IN_A_POINT = 200;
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

function curve(name, runs, key, weight) {
  const points = runs.map((run) => [run.at(-1).time, mean(run, key, weight), run.idle]);
  return { name, points: points.filter(([, value]) => value !== null) };
}

function showHeader(status, problem) {
  const alerts = [...(problem ? [problem] : []), ...(status?.alerts ?? [])];
  // After a resume the alert judges only fresh evidence, while the page may still show the loss.
  const lost = status?.gain?.verdict === "loss";
  const trouble = problem?.name ?? (alerts.length ? "Needs attention" : lost && "Has lost money");
  const health = trouble || (status ? "Healthy" : "Starting");
  $("health").textContent = health;
  $("health").className = `pill ${trouble ? "bad" : status ? "good" : ""}`;
  $("alerts").replaceChildren(
    ...alerts.map(({ name, text }) => el("p", { class: "alert bad" }, el("b", {}, name), el("span", {}, text))),
  );
  if (!status) return;
  document.title = `${status.name} · stream-pricer`;
  $("name").textContent = status.name;
  $("topic").textContent = `${status.name}.arrivals`;
  const held = [status.pinned && `Pinned to version ${status.pinned}`, status.paused && "Paused"];
  $("badges").replaceChildren(
    el("span", { class: "pill" }, { m3p: "M3P", thompson: "Thompson" }[status.policy] ?? status.policy),
    ...held.filter(Boolean).map((text) => el("span", { class: "pill held" }, text)),
  );
}

function showTiles(status, runs) {
  const lately = runs.slice(-10).flat(), lift = status.holdout?.revenue, model = status.model;
  const tile = (label, value, note, colour = "") =>
    el("div", { class: "card" }, el("p", { class: "note" }, label),
      el("div", { class: `value ${colour}` }, value), el("p", { class: "note" }, note));
  const sampled = (label, key, format) =>
    tile(label, format(mean(lately, key, "weight")),
      mean(lately, `predicted_${key}`, "weight") === null
        ? "sampled" : `sampled; ${format(mean(lately, `predicted_${key}`, "weight"))} predicted`);
  const relative = (key) => signedPercent(lift[key] / lift.holdout);
  const { catalogue, orders, counts } = status, choices = hasChoices(status);
  const tiles = [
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
  ];
  $("tiles").replaceChildren(...tiles.filter(Boolean));
}

function showOutcomes(status, runs) {
  const outcomes = whole(sum(status.series, (bucket) => bucket.outcomes));
  for (const note of document.querySelectorAll(".sample")) {
    note.textContent = `From a sample of ${outcomes} quotes whose outcome is known.`;
  }
  for (const [key, format] of [["revenue", compact], ["conversion", percent]]) {
    const curves = [curve("Observed", runs, key, "weight"), curve("Predicted", runs, `predicted_${key}`, "weight")];
    lineChart($(key), curves.filter(({ points }) => points.length), format);
  }
}

function showLift(status) {
  const { holdout } = status;
  $("lift-card").hidden = testsPrices(status);
  if (testsPrices(status)) return;
  $("lift-note").textContent = holdout
    ? `Per arrival, with 95% intervals that hold at every look, from a sample of ${whole(holdout.priced_outcomes)} priced arrivals ` +
      `and ${whole(holdout.holdout_outcomes)} held out at list price. The dotted line is no lift.`
    : "No holdout is set. To measure what pricing earns you, send a list_price with each product and set prices.holdout.";
  const aims = holdout ? [["Revenue", holdout.revenue], ["Profit", holdout.profit]] : [];
  const reach = Math.max(...aims.flatMap(([, lift]) => (lift ? [-lift.low, lift.high] : [])));
  $("lift").replaceChildren(...aims.map(([name, lift]) => {
    if (!lift) return el("p", { class: "lift" }, `${name}: too few sales so far to tell.`);
    const costless = name === "Profit" && lift.priced === holdout.revenue?.priced;
    const detail = `${signed(lift.low)} to ${signed(lift.high)}; ${amount(lift.priced)} against ` +
      `${amount(lift.holdout)}${costless ? "; no costs were sent" : ""}`;
    return el("div", { class: "lift" },
      el("p", {}, name, el("b", { class: verdict(lift) }, signed(lift.lift)), el("span", { class: "note" }, detail)),
      interval(lift.lift, lift.low, lift.high, reach, verdict(lift)));
  }));
}

function showPrices({ prices, bounds }) {
  $("prices-note").textContent = (prices.relative ? "Recent changes from list price. " : "Recent prices. ") +
    (bounds.at_max === null
      ? "None was set by the model in the last minute."
      : `In the last minute, ${percent(bounds.at_min)} of the model's were at their lower bound and ` +
        `${percent(bounds.at_max)} at their upper` +
        (prices.relative ? "." : `; sensitivity was floored for ${percent(bounds.floored)}.`));
  const total = sum(prices.counts, (count) => count);
  const shares = prices.counts.map((count) => count / total);
  if (total) histogram($("prices"), shares, prices.range, percent, prices.relative ? signedPercent : amount);
}

function showLearning(status) {
  const { counts, series } = status;
  $("regret-card").hidden = !counts.simulated;
  if (counts.simulated) {
    const regret = counts.simulated_clairvoyant - counts.simulated_revenue;
    $("regret-note").textContent = `These customers are simulated. A seller who knew their demand would ` +
      `expect ${amount(regret)} more so far, which is ${percent(regret / counts.simulated_clairvoyant)} of what that seller earns.` +
      (status.holdout ? " The holdout is part of that." : "");
    let running = regret - sum(series, (bucket) => bucket.regret);
    const points = series.filter((b) => b.regret !== null).map((b) => [b.time, (running += b.regret)]);
    lineChart($("regret"), [{ name: "Regret", points }], compact);
  }
  $("exploration-card").hidden = status.prices.relative;
  const share = status.explore_share === null ? "" : `: ${percent(status.explore_share)} in the last minute`;
  $("exploration-note").textContent = status.policy === "m3p"
    ? `Episode ${whole(status.episode)}. The share of quotes at random prices${share}.`
    : `Episode ${whole(status.episode)}. Thompson explores by varying every price a little; this is the share ` +
      `of quotes made before it had any model${share}.`;
  lineChart($("exploration"), [curve("Exploration", pooled(series, "quotes"), "explore_share", "quotes")], percent);
}

function showElasticities(model) {
  const { leaving_share: leaving } = model, all = Object.entries(model.groups);
  const groups = all.filter(([, group]) => group.elasticity && !group.tested_with);
  $("model-note").textContent = `Version ${model.version}, fitted ${clock(model.time)} to ${whole(model.sales)} sales. ` +
    "Elasticity is the percentage by which a group's sales fall when its prices rise by 1%: lasting, once customers " +
    "are used to the change, and passing, on its first day. Prices follow the lasting one. Below the " +
    "break-even (dotted), higher prices earn more. Ranges are 95%." + (leaving
    ? ` Of the customers whom a price puts off, ${percent(leaving.mean)} leave and the rest choose again.` : "");
  const reach = Math.max(...groups.flatMap(([, { elasticity: e, implied }]) => [e.high - implied, implied - e.low]));
  const head = ["", "Lasting elasticity", "Passing elasticity", "Test nudge"].map((text) => el("div", {}, text));
  const figure = (e) => el("span", {}, `${e.mean.toFixed(1)} `, el("small", {}, `${e.low.toFixed(1)} to ${e.high.toFixed(1)}`));
  const names = (name) => {
    const others = all.filter(([, group]) => group.tested_with === name).map(([other]) => other);
    return el("div", {}, [name, ...others].join(", "),
      others.length ? el("p", { class: "note" }, "Tested as one, since customers see them side by side.") : null);
  };
  $("coefficients").replaceChildren(
    el("div", { class: "coefficient of-group head" }, ...head),
    ...groups.map(([name, { elasticity: e, passing_elasticity: passing, implied, nudge }]) => el("div", { class: "coefficient of-group" },
      names(name),
      el("div", { class: "estimate" }, figure(e), interval(e.mean - implied, e.low - implied, e.high - implied, reach, "first")),
      el("div", { class: "estimate" }, passing ? figure(passing) : "–"),
      el("div", {}, `± ${percent(nudge)}`))),
  );
}

function showModel(status) {
  const { model } = status;
  if (model?.groups) return showElasticities(model);
  $("model-note").textContent = model
    ? `Version ${model.version}, fitted ${clock(model.time)}, in your own units with 95% intervals. ` +
      "A product's utility is appeal − sensitivity × price. Each bar has its own scale, with zero dotted."
    : `No model yet. The first is fitted ${status.policy === "nudge" ? "when a period with sales has ended" : "once a few choices have come in"}.`;
  if (!model) return $("coefficients").replaceChildren();
  const estimate = (value, error) => {
    if (!error) return el("div", { class: "estimate" }, el("small", {}, "held at 0"));
    if (Math.abs(value) < 1e-6 * error) value = 0; // only rounding, as for a level never seen
    const margin = Z * error, colour = Math.abs(value) > margin ? "first" : "quiet";
    return el("div", { class: "estimate" },
      el("span", {}, `${short(value)} `, el("small", {}, `± ${short(Number(margin.toPrecision(2)))}`)),
      interval(value, value - margin, value + margin, Math.abs(value) + margin, colour));
  };
  const head = ["", "Appeal (θ)", "Price sensitivity (γ)"].map((text) => el("div", {}, text));
  $("coefficients").replaceChildren(
    el("div", { class: "coefficient head" }, ...head),
    ...model.names.map((name, at) => el("div", { class: "coefficient" }, el("div", {}, name),
      estimate(model.theta[at], model.theta_se[at]), estimate(model.gamma[at], model.gamma_se[at]))),
  );
}

function showFlow(status) {
  const { counts, lag, rejections } = status;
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
  $("flow").replaceChildren(...rows.flatMap(([name, value]) => [el("dt", {}, name), el("dd", {}, value)]));
  $("rejections-note").textContent = counts.rejected
    ? `${whole(counts.rejected)} in all. Each is on ${status.name}.rejected.`
    : "None. A message that cannot be used is listed here with its reason.";
  $("rejections").replaceChildren(...rejections.map(({ reason, topic, arrival_id: arrival, id = arrival, time }) =>
    el("li", {}, reason, el("p", { class: "note" }, [clock(time), topic, id].filter(Boolean).join(" · ")))));
}

let shown = { status: null, problem: null };

function showWhatApplies(status) {
  const alone = ordersAlone(status), choices = hasChoices(status);
  const has = { ordersAlone: alone, visits: !alone, choices };
  for (const part of document.querySelectorAll("[data-needs]")) part.hidden = !has[part.dataset.needs];
}

function show() {
  const { status, problem } = shown;
  const any = Boolean(status && (status.counts.quotes || status.counts.rejected || status.catalogue || status.orders));
  showHeader(status, problem);
  if (status) showWhatApplies(status);
  $("empty").hidden = any;
  $("figures").hidden = !any;
  if (!any) return;
  showEarnings(status);
  showProducts();
  const runs = pooled(status.series, "outcomes");
  for (const part of [showTiles, showOutcomes, showLift, showPrices, showLearning, showModel, showFlow]) {
    part(status, runs);
  }
}

async function refresh() {
  const before = shown;
  try {
    const response = await fetch("api/status", { signal: AbortSignal.timeout(5000) });
    const { now, status } = await response.json();
    const stale = status && now > status.time + STALE_SECONDS;
    const text = stale && `No learner has reported since ${clock(status.time)}. These figures are from then.`;
    shown = { status, problem: stale ? { name: "Out of date", text } : null };
  } catch {
    const text = "This learner does not answer. Pricing goes on without it; these figures are the last received.";
    shown = { status: before.status, problem: { name: "Disconnected", text } };
  }
  setTimeout(refresh, 1000);
  // Redrawing would drop a selection that someone is about to copy.
  const changed = shown.status?.time !== before.status?.time || shown.problem?.name !== before.problem?.name;
  if (!shown.status || (changed && getSelection().isCollapsed)) show();
}

addEventListener("resize", show);
refresh();

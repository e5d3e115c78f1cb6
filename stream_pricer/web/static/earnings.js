// The manager's first two questions: is it making money, and how sure is that?

import { barChart, el, interval } from "./charts.js";
import { $, compact, signedPercent, signedWhole, whole } from "./formats.js";
import { ordersAlone, testsPrices } from "./shop.js";

const FRESH_SECONDS = 3;
let earned = null, ranged = false, latest = null, asked = 0, askedAt = -Infinity;

export function answer(target, question, value, colour, ...details) {
  $(target).replaceChildren(el("h2", {}, question), el("div", { class: `value ${colour}` }, value),
    ...details.filter(Boolean).map((detail) => (typeof detail === "string" ? el("p", {}, detail) : detail)));
}

// Periods under an hour stand for days, and are then what a wait counts.
const inDays = (count) => `${whole(count)} ${earned.periods ? "period" : "day"}${count === 1 ? "" : "s"}`;

const raised = (name) => latest.alerts.some((alert) => alert.name === name);

// Why the gain is not being measured, if it is not.
function obstacle() {
  const { share } = earned.holdout;
  return raised("other_prices")
    ? "Customers pay other prices than the pricer's, so nothing can be measured."
    : share === 1 ? "This is a dry run: every price is a list price, so there is nothing to compare."
    : latest.paused ? "Pricing is paused: every price is a list price, so no evidence is added."
    : !share && !testsPrices(latest) && "Set prices.holdout to keep some trade at list prices, and compare with that.";
}

// Why a range that is all on one side of zero has no verdict.
function reservation({ low, high }) {
  if (!testsPrices(latest)) return null;
  return high < 0
    ? "Tests are expected to cost a little. A loss is called only when it is surely more than that, and the holdout does not disagree."
    : low > 0 && `A verdict asks for more than this range does: ${inDays(earned.limits.gain_days)} of tests, less doubt, and a holdout that does not disagree.`;
}

function advice() {
  const { gain, verdict_days: days, limits } = earned;
  if (ranged) return ["A range of days gets figures and no verdict, since some range will always look good or bad by chance."];
  if (gain.verdict) return ["The verdict allows for your looking every day."];
  if (raised("losing_money")) return ["The guard's figure differs from this one: it leaves out days at list prices and before a resume, and may rest on the holdout alone."];
  if (obstacle()) return [obstacle()];
  if (gain.share === null) {
    return [testsPrices(latest) ? `The first figure needs ${inDays(limits.first_figure_days)} of tests, with sales.`
      : "A figure needs sales, both at list prices and at the pricer's."];
  }
  const wait = days < limits.longest_wait ? `about ${inDays(days)} more` : `${earned.periods ? inDays(days) : "a year"} or more`;
  return [reservation(gain), days && `A verdict may take ${wait}.`];
}

// The ends of the range in money. Tests leave the profit at list prices in doubt, and a holdout the difference.
function moneyRange({ share, low, high }, money) {
  const inMoney = (end) => ((money * end) / share) * (testsPrices(latest) ? (1 + share) / (1 + end) : 1);
  const ends = [low, high].map(inMoney);
  return money !== null && low > -1 && ends.every(Number.isFinite) && ends.map(signedWhole).join(" and ");
}

function showAnswers() {
  const { gain, gain_money: money } = earned, known = gain.share !== null;
  const lost = gain.verdict === "loss" || (!gain.verdict && !ranged && raised("losing_money"));
  const colour = lost ? "bad" : gain.verdict ? "good" : "quiet";
  const verdict = !lost ? gain.verdict && "Yes"
    : !gain.verdict ? "The guard found a loss" : latest.paused ? "No, it lost money" : "No, it is losing";
  const figure = signedPercent(gain.share) + (money === null ? "" : ` (${signedWhole(money)})`);
  answer("earning", "Is it making money?",
    verdict ?? (ranged ? "Figures only" : known ? "No verdict yet" : obstacle() ? "Not measured" : "Too early to tell"),
    colour,
    known ? el("p", {}, el("b", {}, figure), ` in profit ${ranged ? "in these days" : "so far"}, against list prices.`)
      : ranged && "There is no figure for these days.",
    known && el("p", { class: "note" }, testsPrices(latest) ? "Estimated from all the price tests, and after their cost." : "Measured by the holdout."));

  const between = known && moneyRange(gain, money);
  answer("sureness", "How sure is that?",
    known ? `${signedPercent(gain.low)} to ${signedPercent(gain.high)}` : "No range yet",
    colour,
    known && interval(gain.share, gain.low, gain.high, Math.max(-gain.low, gain.high), colour),
    between && `With 95% confidence, the difference is between ${between}.`,
    ...advice());
}

function showDays() {
  const { days } = earned, bars = (key) => days.map((day) => [day.day, day[key]]);
  const arrivals = ordersAlone(latest) ? "" : ` and ${whole(earned.arrivals)} arrivals`;
  $("profit-note").textContent = !days.length ? "No sales in these days."
    : `${whole(earned.profit)} on revenue of ${whole(earned.revenue)}, from ${whole(earned.units)} units${arrivals}.` +
      (earned.estimated ? " These are estimates, from a sample of the visits." : "");
  $("profit").hidden = !days.some((day) => day.profit);
  // A holdout alone says next to nothing of one day, so only tests give a chart.
  $("gain-card").hidden = !testsPrices(latest) || earned.gain.share === null;
  barChart($("profit"), bars("profit"), compact, "Profit by day");
  const { periods } = earned, by = periods ? "period" : "day";
  $("gain-note").textContent = `The same figure, ${by} by ${by}. One ${by}'s is far less sure than the whole.`;
  const shares = periods?.map(({ time, share }) => [new Date(time * 1000).toLocaleTimeString(), share]);
  barChart($("gain"), shares ?? bars("estimated_gain"), shares ? signedPercent : compact, `Gain by ${by}`);
}

async function load() {
  const mine = ++asked, range = $("range").value;
  const query = range === "dates" ? { from: $("from").value, to: $("to").value } : { days: range };
  askedAt = performance.now();
  try {
    const response = await fetch(`api/earnings?${new URLSearchParams(query)}`);
    const body = response.ok && (await response.json());
    if (!body || mine !== asked) return;
    earned = body;
    ranged = Object.values(query).some(Boolean);
  } catch {
    return; // the header says that the learner does not answer
  }
  showAnswers();
  showDays();
}

export function showEarnings(status) {
  latest = status;
  if (earned) showDays();
  if (performance.now() > askedAt + 1000 * FRESH_SECONDS) load();
}

for (const id of ["range", "from", "to"]) {
  $(id).addEventListener("change", () => {
    $("dates").hidden = $("range").value !== "dates";
    load();
  });
}

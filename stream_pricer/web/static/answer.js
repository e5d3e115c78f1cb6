// The one answer: is it making money, and how sure is that? It never says more than the status does.

import { daysInWords, isRanged } from "./address.js";
import { chart } from "./charts.js";
import { el, note } from "./dom.js";
import { between, compact, counted, shortDay, signedPercent, signedWhole, timeOfDay } from "./formats.js";
import { alertOf, testsPrices } from "./shop.js";

// Why the gain is not being measured, if it is not.
function obstacle({ holdout: { share } }, status) {
  return alertOf(status, "other_prices") ? "Customers pay other prices than the pricer's, so nothing can be measured."
    : share === 1 ? "This is a dry run: every price is a list price, so there is nothing to compare."
    : status.paused ? "Pricing is paused, so no evidence is being added."
    : !share && !testsPrices(status) && "No customers are kept at list prices to compare with. Your engineers can set some aside, with prices.holdout.";
}

function advice(earned, status, verdict) {
  const { gain, limits } = earned, days = status.verdict_days;
  // Periods under an hour stand for days, and are then what a wait counts.
  const inDays = (count) => counted(count, earned.short_periods ? "period" : "day");
  if (verdict) return "This verdict allows for your looking every day.";
  if (alertOf(status, "losing_money")) return "The loss was found in the days of testing since the last resume. The figure here covers all days.";
  if (obstacle(earned, status)) return obstacle(earned, status);
  if (gain.share === null) {
    return testsPrices(status) ? `The first figure needs ${inDays(limits.first_figure_days)} of price tests, with sales.`
      : "A figure needs sales, both at list prices and at the pricer's.";
  }
  const reservation = !testsPrices(status) ? ""
    : gain.high < 0 ? "Tests are expected to cost a little. A loss is called only when it is surely more than that. "
    : gain.low > 0 ? `A verdict asks for more than this range does: ${inDays(limits.gain_days)} of tests, and less doubt. ` : "";
  const wait = days < limits.longest_wait ? `${inDays(days)} more, or much longer` : `${earned.short_periods ? inDays(days) : "a year"} or more`;
  return reservation + (days ? `A verdict may take ${wait}.` : "");
}

function curve({ curve: points }) {
  const of = (key) => points.map((point) => point[key]);
  return points.length > 1 && el("div", el("h3", "The gain, added up over time"), chart({
    title: "The gain over list prices, added up over time", format: compact, height: 200,
    labels: points.map(({ day, time }) => (time ? timeOfDay(time) : shortDay(day))),
    layers: [{ kind: "line", name: "Best estimate", values: of("gain") }, { kind: "band", name: "Likely range", values: of("high"), lows: of("low") }],
    tip: (at) => `${signedWhole(points[at].gain)} (${between(points[at], signedWhole)})`,
  }));
}

export function answer(earned, { status, params }) {
  const { gain, gain_money: money, money_range: ends } = earned, known = gain.share !== null, ranged = isRanged(params);
  const verdict = gain.verdict === status.gain.verdict && gain.verdict;
  const [words, colour] = ranged ? ["Figures only, for these days", ""]
    : verdict === "gain" ? ["Yes, it is making money", "good"]
    : verdict ? [status.paused ? "No, it lost money" : "No, it is losing money", "bad"]
    : alertOf(status, "losing_money") ? ["A loss was found", "bad"]
    : [known ? "No verdict yet" : obstacle(earned, status) ? "Not measured" : "Too early to tell", ""];
  const percents = known && between(gain, signedPercent);
  return el("section.card.answer", { id: "answer" },
    el("div",
      el("h2", "Is it making money?"),
      el("p.verdict", { class: colour }, words),
      known && [
        el("p.figure", money === null ? signedPercent(gain.share) : [signedWhole(money), " ", el("span", signedPercent(gain.share))]),
        el("p", `The estimated ${gain.share < 0 ? "loss" : "gain"} in profit ${ranged ? daysInWords(params) : "so far"}, against what your list prices would have made. The true figure is very likely `,
          el("b", ends ? `from ${ends.map(signedWhole).join(" to ")}` : `from ${percents}`), ends && ` (${percents})`, "."),
      ],
      !known && ranged && el("p", "There is no figure for these days."),
      note(ranged ? "A range of days gets no verdict, since some days will always look good or bad by chance." : advice(earned, status, verdict))),
    curve(earned));
}

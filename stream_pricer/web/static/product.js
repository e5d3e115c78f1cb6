// One product: why it has today's price, its prices and sales over time, and its stock.

import { actionsHere, loadActions, overrule } from "./actions.js";
import { dayPicker, daysInWords, daysOf, to } from "./address.js";
import { chart, shares } from "./charts.js";
import { bar, card, el, empty, heading, note, tile } from "./dom.js";
import { compact, counted, day, money, shortDay, signedMoney, signedPercent, tenths, units as forecast, whole } from "./formats.js";
import { figures } from "./server.js";
import { COLUMNS, exporting, table } from "./table.js";

// For each rule that can bind: what "rounding and rules" is made of, or why there are no other parts.
const RULES = {
  holdout: "Its group is kept at list prices for a few days, as each is now and then, to check the gain.",
  paused: "Pricing is paused.",
  fixed: "Its lowest and highest price are the same.",
  no_cost: "It keeps its list price until its cost is known.",
  cost: "It is not priced below its cost.",
  band: "It may go no further from its list price.",
  min_price: "It may go no lower than its lowest price.",
  max_price: "It may go no higher than its highest price.",
  max_move: "It is on its way to a new price, in steps.",
};

const cents = (value) => Math.round(100 * value);

function partsOf({ list_price: list, price, parts, rule }, group) {
  const sensitivity = group?.elasticity ? ` In its group, 1% on a price costs about ${tenths(group.elasticity.mean)}% of sales.` : "";
  const rows = [
    ["plan", "The plan", `At its margin, a ${parts.plan > 0 ? "higher" : "lower"} price should earn more.${sensitivity}`],
    ["stock", "Its stock", parts.stock > 0 ? "What is left should sell in time at a higher price." : "A lower price should earn more from what is left before its last day."],
    ["test", "A price test", "Up or down by chance, for some days. This is how the pricer learns."],
    ["rules", "Rounding and rules", RULES[rule] ?? "Your price endings, and the limits on how far and how fast a price moves."],
    ["action", "Your own decision", "It is listed below, where you can undo it."],
    ["shop", "Set in your shop", "The last export shows another price than the pricer gave it."],
  ].map(([key, part, why]) => ({ key, part, why, amount: cents(parts[key] ?? 0) }));
  // Prices may have fractions of a cent, and what is shown must add up too.
  rows.find(({ key }) => key === "rules").amount += cents(price) - cents(list) - rows.reduce((all, row) => all + row.amount, 0);
  const shown = rows.filter((row) => row.amount).map((row) => ({ ...row, amount: row.amount / 100 }));
  const why = !shown.length && (RULES[rule] ?? "It is at its list price.");
  return [{ part: "Your list price", amount: cents(list) / 100, whole: true }, ...shown, { part: "Today's price", amount: cents(price) / 100, why, whole: true }];
}

function why({ product: own, group }) {
  if (!own.parts) return null;
  const rows = partsOf(own, group);
  const columns = [
    { key: "part", title: "Part", kind: "text", cell: (row) => [row.part, row.why && el("small", row.why)] },
    { key: "amount", title: "Amount", cell: (row) => (row.whole ? money : signedMoney)(row.amount) },
  ];
  return el("section.card", { id: "why" }, bar("Why this price", exporting("parts of the price", columns, rows)), table(columns, rows, { brief: true }));
}

function stock({ product: own, shop }) {
  const { stock: units, expected_left: left, last_day: last, sells_out: gone } = own;
  if (units === null) return null;
  const ahead = units > 0 && left !== null && own.price !== null;
  return el("section.card", { id: "stock" }, bar("Stock"),
    el("p.figure", whole(Math.max(units, 0)), " ", el("span", "in stock")),
    last && el("p", `Its last day ${last < shop.today ? "was" : "is"} ${day(last)}.`),
    ahead ? [
      shares([{ size: units - left, style: "first", title: "Expected to sell" }, { size: left, style: "level", title: "Expected to be left" }]),
      el("p.spread", el("span", el("b", forecast(units - left)), " should sell"), el("span", el("b", forecast(left)), " should be left")),
      gone && el("p", "It may sell out early, around ", el("b", day(gone)), "."),
      note("This is a forecast at the planned price, made each day from recent sales."),
    ] : units > 0 && own.price !== null && note(last ? "There is no forecast for it yet." : "It has no last day, so it is taken to be restocked."));
}

function history({ product: own }, params) {
  const { days } = own, labels = days.map((one) => shortDay(one.day)), rows = days.toReversed();
  if (!days.length) return own.in_catalogue && card("Prices and sales", note(`It had no price and no sales ${daysInWords(params)}.`));
  const columns = [{ key: "day", title: "Day", kind: "text", format: day }, COLUMNS.price, COLUMNS.units, COLUMNS.revenue, COLUMNS.profit];
  const tip = (at) => `${days[at].price === null ? "no price" : money(days[at].price)}, ${whole(days[at].units)} sold`;
  return el("section.card", { id: "history" }, bar(`Prices and sales ${daysInWords(params)}`, exporting("prices and sales", columns, rows)),
    days.some((one) => one.price !== null) && chart({ title: "Price by day", labels, tip, format: compact, fromZero: false, layers: [
      { kind: "steps", name: "Price", values: days.map((one) => one.price) },
      { kind: "steps", name: "Today's list price", style: "quiet dashed", values: days.map(() => own.list_price) }] }),
    el("h3", "Units sold"),
    chart({ title: "Units sold by day", labels, tip, format: compact, height: 110, layers: [{ kind: "bars", values: days.map((one) => one.units) }] }),
    el("details", el("summary", "Day by day"), table(columns, rows)));
}

function variants({ product: { variants: rows = [] }, shop }) {
  const columns = [COLUMNS.name, COLUMNS.id, COLUMNS.price, shop.has_stock && COLUMNS.stock, COLUMNS.units, COLUMNS.note].filter(Boolean);
  return rows.length > 0 && card(bar("Sizes and colours", exporting("sizes and colours", columns, rows)), note("Their prices move together."), table(columns, rows));
}

function scopes({ id, name, family, series, variants: others }) {
  const wider = series ? [series, `every date of ${series}`] : others.length > 0 && [family, "all its sizes and colours"];
  return [[id, name ?? id], wider].filter(Boolean).map(([key, words]) => ({ target: { product: key }, name: words }));
}

export const product = {
  async load(params) {
    const [found, actions] = await Promise.all([figures("product", { id: params.id, ...daysOf(params) }), loadActions()]);
    return { ...found, actions };
  },
  head({ params, last }) {
    const own = last?.product, name = own?.name ?? params.id ?? "Product";
    const above = [el("a", { href: to("products") }, "Products"),
      own?.in_catalogue && [" / ", el("a", { href: to("group", { name: own.group }) }, own.group)], own?.name && [" / ", own.id]];
    return heading(name, above, own?.series && el("a.button", { href: to("series", { name: own.series }) }, "Calendar"),
      last?.shop.by_day !== false && dayPicker(params, last?.shop.today), own?.in_catalogue && overrule(last, scopes(own)));
  },
  body({ data, params }) {
    const { product: own, shop } = data;
    if (!own) return empty("There is no such product", el("a", { href: to("products", { search: params.id }) }, "Search for it"));
    const moved = own.change !== null && (Math.abs(own.change) < 0.0005 ? "its list price" : `${signedPercent(own.change)} on its list price`);
    const pair = [why(data), stock(data)].filter(Boolean);
    return [
      el("div.card.tiles",
        tile(own.in_catalogue ? "Today's price" : "Last price", money(own.price), moved || own.note),
        tile("List price", money(own.list_price), own.in_catalogue && (own.cost === null ? "no cost is known" : `it costs you ${money(own.cost)}`)),
        own.in_catalogue && tile("30-day low", money(own.lowest_30_days), "its lowest price, today's included"),
        tile("Profit", whole(own.profit), `from ${shop.estimated ? "about " : ""}${counted(own.units, "unit")} ${daysInWords(shop.by_day ? params : {})}`)),
      !own.in_catalogue && note("This product is not in a catalogue, so its past prices and the reasons for them are not kept."),
      pair.length > 1 ? el("div.pair", pair) : pair,
      own.in_catalogue && actionsHere(data.actions, own),
      history(data, params), variants(data),
    ];
  },
};

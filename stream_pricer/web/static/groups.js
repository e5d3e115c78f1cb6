// The groups, and one group. Among many, some look good or bad by chance, so none gets a verdict.

import { actionsHere, loadActions, overrule } from "./actions.js";
import { dayPicker, daysInWords, daysOf, to } from "./address.js";
import { interval } from "./charts.js";
import { bar, card, el, empty, heading, note, tile } from "./dom.js";
import { between, counted, day, signedPercent, tenths, whole } from "./formats.js";
import { figures } from "./server.js";
import { COLUMNS, exporting, sortOf, sorted, table } from "./table.js";

const FIRST_PRODUCTS = 10;
const NO_VERDICT = "A group gets a range and no verdict, since among many groups some will look good or bad by chance.";
const together = (row) => row.together > 1 && `Measured as one with ${counted(row.together - 1, "other group")}.`;

// An estimate's three columns. Its range is shown under it.
const estimated = (key, title, kind, cell) => [
  { key, title, kind, value: (row) => row[key]?.mean, cell: (row) => row[key] && cell(row[key], row) },
  ...[["low", "at least"], ["high", "at most"]].map(([end, words]) => ({ key: `${key} ${end}`, title: `${title}, ${words}`, kind, unseen: true, value: (row) => row[key]?.[end] })),
];

function columnsFor(rows) {
  const reach = Math.max(...rows.flatMap(({ gain }) => (gain ? [-gain.low, gain.high] : [])));
  return [
    { key: "group", title: "Group", kind: "text", cell: (row) => [el("a", { href: to("group", { name: row.group }) }, row.group), together(row) && el("small", together(row))] },
    { key: "priced", title: "On offer", format: whole }, COLUMNS.units, COLUMNS.revenue, COLUMNS.profit,
    ...estimated("gain", "Estimated gain", "percent", (gain) => [signedPercent(gain.mean), el("small", between(gain, signedPercent))]),
    { title: "", kind: "drawn", cell: ({ gain }) => gain && interval(gain.mean, gain.low, gain.high, reach) },
    ...estimated("elasticity", "Price sensitivity", "", (own) => [tenths(own.mean), el("small", between(own, tenths))]),
  ];
}

export const groups = {
  load: (params) => figures("groups", daysOf(params)),
  head: ({ params, last }) => heading("Groups", null, dayPicker(params, last?.shop.today)),
  body({ data, params }) {
    if (!data.groups.length) return empty("No groups yet");
    const columns = columnsFor(data.groups), sort = sortOf(params, "profit"), rows = sorted(data.groups, columns, sort);
    const since = rows.find((row) => row.since)?.since;
    return el("section.card", { id: "groups" },
      el("div.bar", note(el("b", counted(rows.length, "group")), `. Sales are ${data.shop.estimated ? "estimates, " : ""}${daysInWords(params)}.`), exporting("groups", columns, rows)),
      table(columns, rows, { sort }),
      el("div.footnotes",
        note(el("b", "Estimated gain"), since ? ` is the change in profit since ${day(since)}, against list prices, whichever days you choose. ${NO_VERDICT}` : " appears after a week of price tests."),
        note(el("b", "Price sensitivity"), " is the lasting elasticity. At 2, a price that stays 1% higher sells 2% less.")));
  },
};

export const group = {
  async load(params) {
    const [all, { products }, actions] = await Promise.all([figures("groups", daysOf(params)),
      figures("products", { group: params.name, ...daysOf(params) }), loadActions()]);
    return { shop: all.shop, row: all.groups.find((own) => own.group === params.name), products: products.slice(0, FIRST_PRODUCTS), actions };
  },
  head: ({ params, last }) => heading(params.name ?? "Group", el("a", { href: to("groups") }, "Groups"),
    dayPicker(params, last?.shop.today), last?.row?.priced > 0 && overrule(last, [{ target: { group: params.name }, name: params.name }])),
  body({ data: { row, products, actions, shop }, params }) {
    if (!row) return empty("There is no such group");
    const { gain, elasticity } = row, when = daysInWords(params) + (shop.estimated ? ", estimated" : "");
    const columns = [COLUMNS.name, COLUMNS.id, COLUMNS.listPrice, COLUMNS.price, COLUMNS.change, COLUMNS.units, COLUMNS.profit, COLUMNS.note];
    const some = (show, text) => el("a", { href: to("products", { group: row.group, show }) }, `${whole(row[show])} ${text}`);
    return [
      el("div.card.tiles", tile("Profit", whole(row.profit), when), tile("Revenue", whole(row.revenue), when), tile("Units sold", whole(row.units), when),
        row.priced > 0 && tile("On offer", whole(row.priced), [some("raised", "above list"), ", ", some("lowered", "below")])),
      el("div.pair",
        card("Estimated gain", gain ? [
          el("p.figure", signedPercent(gain.mean)),
          el("p", `In profit since ${day(row.since)}, against list prices. The true figure is very likely from `, el("b", between(gain, signedPercent)), ". ", together(row)),
          note(NO_VERDICT)] : note("There is no figure yet. It needs a week of price tests, with sales.")),
        card("Price sensitivity", elasticity ? [
          el("p.figure", tenths(elasticity.mean)),
          el("p", `When these prices stay 1% higher, sales fall by about ${tenths(elasticity.mean)}%. The true figure is very likely from `, el("b", between(elasticity, tenths)), "."),
          note("This is the lasting elasticity, which leaves out sales that a change only brings forward or puts off.")] : note("There is no figure yet. It needs a week of price tests too."))),
      actionsHere(actions, { group: row.group }),
      products.length > 0 && card(bar("Its most profitable products", exporting("products", columns, products)),
        table(columns, products), el("a.more", { href: to("products", { group: row.group }) }, "All its products")),
    ];
  },
};

// Every product. The server searches, filters and sorts, and sends a page.

import { change, dayPicker, daysInWords, daysOf, queryOf, to } from "./address.js";
import { el, empty, heading, note, select } from "./dom.js";
import { counted, shortDay, units as forecast, whole } from "./formats.js";
import { figures } from "./server.js";
import { COLUMNS, SEMICOLONS, download, exportButton, exported, headingOf, pager, sortOf, table } from "./table.js";

const TYPING_MILLISECONDS = 200;
const SHOWS = [["", "All products"], ["raised", "Above list price"], ["lowered", "Below list price"], ["at_list", "At list price"],
  ["left", "Stock will be left"], ["runs_out", "Stock will run out"], ["no_cost", "No cost known"], ["off", "No price today"]];
const asked = ({ search, group, show, sort, order, ...rest }) => ({ search, group, show, sort, order, ...daysOf(rest) });
let typing;

function columnsFor({ shop, groups }, { show }) {
  const { name, id, listPrice, price, change: moved, stock, units, revenue, profit, note: remark } = COLUMNS;
  return [
    name, id,
    groups.length > 1 && { key: "group", title: "Group", kind: "text" },
    listPrice, price, moved, shop.has_stock && stock,
    shop.has_dates && (show === "runs_out" ? { key: "sells_out", title: "Gone by", format: shortDay } : { key: "expected_left", title: "Will be left", format: forecast }),
    units, revenue, profit, remark,
  ].filter(Boolean);
}

function exportAll(params, columns) {
  const headings = exported(columns).map((column) => `&${queryOf({ column: `${column.key}:${headingOf(column)}` })}`);
  return download("products", `console/products.csv?${queryOf({ ...asked(params), semicolons: SEMICOLONS })}${headings.join("")}`);
}

export const products = {
  load: (params) => figures("products", { ...asked(params), page: params.page }),
  head({ params, last }) {
    const { search = "", group = "", show = "" } = params, groups = [...new Set([...(last?.groups ?? []), group])].filter(Boolean);
    const type = ({ target }) => {
      const address = location.hash.split("?")[0], typed = target.value;
      clearTimeout(typing);
      typing = setTimeout(() => location.hash.split("?")[0] === address && change({ search: typed }, Boolean(search)), TYPING_MILLISECONDS);
    };
    return [
      heading("Products", null, last?.shop.has_series && el("a.button", { href: to("series") }, "Calendars"),
        last?.shop.by_day !== false && dayPicker(params, last?.shop.today)),
      el("div.filters", { role: "search" },
        el("input", { id: "search", type: "search", placeholder: "Search by name or id", "aria-label": "Search by name or id", value: search, oninput: type }),
        select("Which products", SHOWS.filter(([own]) => !own || own === show || last?.shop[own]), show, (own) => change({ show: own })),
        (groups.length > 1 || group) && select("Group", [["", "All groups"], ...groups.map((own) => [own, own])], group, (own) => change({ group: own }))),
    ];
  },
  body({ data, params, status }) {
    const { shop, matching, guessed, products: rows } = data, columns = columnsFor(data, params);
    if (!shop.all) return empty("No products yet");
    if (!rows.length) return empty(matching ? "There is no such page of products" : "No product matches", el("a", { href: to("products") }, "Show all products"));
    return el("section.card", { id: "products" },
      el("div.bar",
        note(el("b", matching < shop.all ? `${whole(matching)} of ${counted(shop.all, "product")}` : counted(shop.all, "product")),
          guessed ? ", with a similar spelling. " : ". ",
          `Prices are ${status.catalogue ? "today's" : "the last that were given"}. Sales are ${shop.estimated ? "estimates, " : ""}${daysInWords(shop.by_day ? params : {})}.`),
        exportButton("products", () => exportAll(params, columns))),
      table(columns, rows, { sort: sortOf(params, "profit") }), pager(data, rows));
  },
};

// Tables, and their export. On a phone each row becomes a block under its name.
//
// A column is {key, title, format, cell, kind, value}. `cell(row)` draws it, or else `format(row[key])`.
// `value(row)` is what is exported, if not row[key]. Its kind is "text", "percent", or else a number.
// A column that is `unseen` is only exported, as is the id under a name; one with no key never is.

import { change, to } from "./address.js";
import { button, el, note, select, toast } from "./dom.js";
import { money, signedPercent, whole } from "./formats.js";
import { request } from "./server.js";

// A spreadsheet that writes decimal commas parts its cells by semicolons.
export const SEMICOLONS = (1.5).toLocaleString().includes(",");
export const exported = (columns) => columns.filter(({ key }) => key);
export const headingOf = ({ title, kind }) => (kind === "percent" ? `${title} (%)` : title);
const valueOf = (column, row) => (column.value ? column.value(row) : row[column.key]) ?? null;

export async function download(name, path, body, suffix = ".csv") {
  try {
    const href = URL.createObjectURL(await (await request(path, body)).blob());
    el("a", { href, download: name + suffix }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (failure) {
    toast(`The export failed. ${failure.message}`);
  }
}

export const exportButton = (name, save) => button("Export", save, "small", { "aria-label": `Export ${name}` });

export function exporting(name, all, rows) {
  const columns = exported(all);
  const cell = (column, value) => (typeof value !== "number" ? value : +(column.kind === "percent" ? (100 * value).toFixed(2) : value.toFixed(7)));
  return rows.length > 0 && exportButton(name, () => download(name, "console/table.csv", {
    headings: columns.map(headingOf),
    rows: rows.map((row) => columns.map((column) => cell(column, valueOf(column, row)))),
    semicolons: SEMICOLONS,
  }));
}

export const sortOf = (params, usual) => ({ key: params.sort ?? usual, ascending: params.order === "ascending" });

// Blanks come last either way.
export function sorted(rows, columns, { key, ascending }) {
  const column = columns.find((own) => own.key === key) ?? columns[0];
  return rows.toSorted((one, other) => {
    const [a, b] = [one, other].map((row) => valueOf(column, row));
    if (a === null || b === null) return (a === null) - (b === null);
    return (typeof a === "string" ? a.localeCompare(b) : a - b) * (ascending ? 1 : -1);
  });
}

// With `sort`, its headings change the address. A `brief` one has so few columns that it fits a phone.
export function table(all, rows, { sort, brief } = {}) {
  const columns = all.filter(({ key, unseen }) => !unseen && (key !== "note" || rows.some((row) => row.note))), sortable = columns.filter(({ key, fixed }) => sort && key && !fixed);
  const sortBy = (key, ascending) => change({ sort: key, order: ascending ? "ascending" : "" });
  const head = (column) => {
    const { key, title, kind } = column, active = sort?.key === key;
    return el("th", { scope: "col", class: kind, "aria-sort": sort && active && (sort.ascending ? "ascending" : "descending") },
      sortable.includes(column) ? button(title, () => sortBy(key, active ? !sort.ascending : kind === "text")) : title);
  };
  const cell = (row) => (column, at) => {
    const value = valueOf(column, row), content = column.cell ? column.cell(row) : value !== null && (column.format ?? String)(value);
    return el(at ? "td" : "th", { class: column.kind, scope: !at && "row", "data-label": column.title }, content);
  };
  const orders = sortable.flatMap(({ key, title, kind }) => (kind === "text" ? ["Z to A", "A to Z"] : ["highest first", "lowest first"])
    .map((words, ascending) => [`${key} ${ascending}`, `${title}, ${words}`]));
  const chosen = `${sort?.key} ${+sort?.ascending}`;
  if (!orders.some(([own]) => own === chosen)) orders.unshift([chosen, "Sort by…"]);
  return [
    sort && el("div.sorting", select("Sort by", orders, chosen, (own) => sortBy(own.split(" ")[0], own.endsWith("1")))),
    el("table", { class: brief ? "brief" : "stacked" },
      el("thead", el("tr", columns.map(head))), el("tbody", rows.map((row) => el("tr", columns.map(cell(row)))))),
  ];
}

export function pager({ first, page_rows: size, matching }, rows) {
  const number = first / size + 1, turn = (page) => () => { change({ page: page > 1 && page }); scrollTo(0, 0); };
  return matching > size && el("div.pager",
    button("Previous", turn(number - 1), "", { disabled: !first }),
    note(`${whole(first + 1)} to ${whole(first + rows.length)} of ${whole(matching)}`),
    button("Next", turn(number + 1), "", { disabled: first + size >= matching }));
}

export const moved = (share) => share !== null &&
  el("span", { class: Math.abs(share) < 0.0005 ? "quiet" : share > 0 ? "up" : "down" }, signedPercent(share));

export const COLUMNS = {
  name: { key: "name", title: "Product", kind: "text", value: ({ id, name }) => name ?? id,
    cell: ({ id, name }) => [el("a", { href: to("product", { id }) }, name ?? id), name && el("small", id)] },
  id: { key: "id", title: "Id", unseen: true },
  listPrice: { key: "list_price", title: "List price", format: money },
  price: { key: "price", title: "Price", format: money },
  change: { key: "change", title: "Change", kind: "percent", format: moved },
  stock: { key: "stock", title: "In stock", format: whole },
  units: { key: "units", title: "Sold", format: whole },
  revenue: { key: "revenue", title: "Revenue", format: whole },
  profit: { key: "profit", title: "Profit", format: whole },
  note: { key: "note", title: "Note", kind: "text", fixed: true, format: (text) => text && el("span.quiet", text) },
};

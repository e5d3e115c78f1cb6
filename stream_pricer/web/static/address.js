// The address holds the whole view, as in #/products?group=Coats&days=30.

import { el, select } from "./dom.js";

export function here() {
  const [, path, query] = /^#?\/?([^?]*)\??(.*)$/s.exec(location.hash);
  return { path, params: Object.fromEntries(new URLSearchParams(query)) };
}

export const queryOf = (params) => String(new URLSearchParams(Object.entries(params).filter(([, value]) => value)));
export const daysOf = ({ days, from, to }) => (days ? { days } : { from, to });
export const isRanged = (params) => queryOf(daysOf(params)) !== "";
const addressOf = (path, params) => `#/${path}?${queryOf(params)}`.replace(/\?$/, "");

// A link to another page, which keeps the days that she has chosen.
export const to = (path, params = {}) => addressOf(path, { ...params, ...daysOf(here().params) });

// A change to this page. With `replace` it is no step of its own for Back.
export function change(changes, replace = false) {
  const { path, params } = here();
  history[replace ? "replaceState" : "pushState"](null, "", addressOf(path, { ...params, page: "", ...changes }));
  dispatchEvent(new Event("hashchange"));
}

export function dayPicker(params, today) {
  const { days = "", from = "", to: last = "" } = daysOf(params), exact = Boolean(from || last);
  const spans = [...new Set(["1", "7", "30", "90", days].filter(Boolean))];
  const options = [["", "Since the start"], ...spans.map((own) => [own, own === "1" ? "Today" : `Last ${own} days`]), ["dates", "Choose days…"]];
  const end = today ?? new Date().toISOString().slice(0, 10);
  const choose = (own) => change(own === "dates" ? { days: "", from: `${end.slice(0, 8)}01`, to: end } : { days: own, from: "", to: "" });
  const field = (name, label, value) => el("input", { type: "date", name, "aria-label": label, value,
    onchange: ({ target }) => target.validity.badInput || change({ [name]: target.value }, true) });
  return el("div.days", select("Days to show", options, exact ? "dates" : days, choose),
    exact && el("div.dates", field("from", "First day", from), "to", field("to", "Last day", last)));
}

export function daysInWords(params) {
  const { days } = daysOf(params);
  return !isRanged(params) ? "since the start" : days === "1" ? "today" : days ? `in the last ${days} days` : "in these days";
}

// A series, such as a room's nights, as a calendar.

import { actionsHere, loadActions, overrule } from "./actions.js";
import { change, to } from "./address.js";
import { el, empty, heading, note, select } from "./dom.js";
import { day, money, month, signedPercent, whole } from "./formats.js";
import { figures } from "./server.js";
import { COLUMNS, exporting } from "./table.js";

const WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const COLUMNS_OF_DATES = [{ key: "day", title: "Day" }, COLUMNS.id, COLUMNS.listPrice, COLUMNS.price, COLUMNS.change, COLUMNS.stock, COLUMNS.units, COLUMNS.revenue, COLUMNS.note];

function offer(own) {
  const open = own.price !== null, sold = !open && own.units > 0;
  const state = open ? money(own.price) : sold ? "Sold" : own.note === "Past its date" ? "Unsold" : own.stock === 0 ? "None left" : "Closed";
  const detail = open ? signedPercent(own.change) : sold && money(own.revenue / own.units);
  const style = sold ? "sold" : !open ? "closed" : own.change > 0.0005 ? "up" : own.change < -0.0005 ? "down" : "";
  return el("a.offer", { href: to("product", { id: own.id }), class: style, "aria-label": [day(own.day), state, detail].filter(Boolean).join(", ") },
    el("b", open && own.price >= 1000 ? whole(own.price) : state), detail && el("small", detail), open && own.stock > 1 && el("small", `${whole(own.stock)} left`));
}

function calendar(name, byDay, today) {
  const first = new Date(`${name}-01`), length = new Date(Date.UTC(first.getUTCFullYear(), first.getUTCMonth() + 1, 0)).getUTCDate();
  const days = Array.from({ length }, (_, at) => `${name}-${String(at + 1).padStart(2, "0")}`);
  return el("section.card", el("h2", month(days[0])), el("div.calendar",
    WEEKDAYS.map((own) => el("div.weekday", own)),
    Array.from({ length: (first.getUTCDay() + 6) % 7 }, () => el("div")),
    days.map((own, at) => el("div.date", { "aria-current": own === today && "date" }, el("span", String(at + 1)), byDay[own]?.map(offer)))));
}

export const series = {
  async load({ name }) {
    const [found, actions] = await Promise.all([figures("series", { name }), loadActions()]);
    return { ...found, actions };
  },
  head({ params, last }) {
    const name = params.name ?? last?.name ?? "", names = [...new Set([...(last?.names ?? []), name])].filter(Boolean);
    return heading(name || "Calendars", [el("a", { href: to("products") }, "Products"), " / Calendars"],
      names.length > 1 && select("Series", names.map((own) => [own, own]), name, (own) => change({ name: own })),
      select("Months to show", [["", "From this month on"], ["all", "All months"]], params.months ?? "", (own) => change({ months: own })),
      last?.dates.length > 0 && overrule(last, [{ target: { product: last.name }, name: last.name }]));
  },
  body({ data: { dates, shop, name, actions }, params }) {
    const dated = dates.filter((own) => own.day), ahead = dated.filter((own) => own.day >= shop.today.slice(0, 7));
    if (!dated.length) return empty(name ? "There are no dates in this series" : "No calendars", "Products get a calendar when they have a series and a last day.");
    const rows = params.months || !ahead.length ? dated : ahead, byDay = {};
    for (const own of rows) (byDay[own.day] ??= []).push(own);
    return [
      actionsHere(actions, { series: name, group: rows[0].group }),
      el("div.bar", note("Each date on offer shows today's price, and its change from list. One that is sold shows what was paid."), exporting("calendar", COLUMNS_OF_DATES, rows)),
      el("div.pair", [...new Set(rows.map((own) => own.day.slice(0, 7)))].map((own) => calendar(own, byDay, shop.today))),
    ];
  },
};

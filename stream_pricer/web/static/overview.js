import { dayPicker, daysInWords, daysOf, to } from "./address.js";
import { answer } from "./answer.js";
import { chart, shares } from "./charts.js";
import { bar, card, el, empty, heading, note, tile } from "./dom.js";
import { compact, counted, day, percent, shortDay, signedWhole, units, whole } from "./formats.js";
import { needs } from "./needs.js";
import { figures } from "./server.js";
import { hasBegun, ordersAlone } from "./shop.js";
import { COLUMNS, exporting, table } from "./table.js";

const STEPS = ["over 20% below", "10 to 20% below", "5 to 10% below", "up to 5% below", "at", "up to 5% above", "5 to 10% above", "10 to 20% above", "over 20% above"];
const more = (text, params) => el("a.more", { href: to("products", params) }, text);

function attention(status) {
  const found = needs(status);
  // Whether all is well is not for figures to say once they are old, so the style sheet hides this then.
  if (!found.length) return el("p.need.good.all-well", el("span", "Nothing needs you right now."));
  return found.map(({ colour, text, link: [words, href] }) =>
    el("p.need", { class: colour === "good" ? "first" : colour }, el("span", text), el("a", { href }, words)));
}

function sales(earned, params) {
  const { days } = earned, title = `Sales ${daysInWords(params)}`;
  if (!days.some((own) => own.units)) return card(title, note("No sales in these days."));
  const columns = [{ key: "day", title: "Day", kind: "text", format: day }, COLUMNS.units, COLUMNS.revenue, COLUMNS.profit,
    ...(days.some((own) => own.estimated_gain !== null) ? [{ key: "estimated_gain", title: "Estimated gain", format: signedWhole }] : [])];
  const rows = days.toReversed();
  return el("section.card", { id: "sales" }, bar(title, exporting("days", columns, rows)),
    el("div.beside",
      el("div.tiles.column", tile("Profit", whole(earned.profit)), tile("Revenue", whole(earned.revenue)), tile("Units sold", whole(earned.units))),
      el("div", el("h3", "Profit by day"), chart({ title: "Profit by day", format: compact, labels: days.map((own) => shortDay(own.day)),
        layers: [{ kind: "bars", values: days.map((own) => own.profit) }], tip: (at) => whole(days[at].profit) }))),
    earned.estimated && note("These are estimates, from a sample of the visits."),
    el("details", el("summary", "Day by day"), table(columns, rows)));
}

function prices({ shop, changes }) {
  const priced = shop.raised + shop.lowered + shop.at_list;
  if (!priced) return card("Today's prices", note("No product with a list price has been priced today."));
  if (priced === shop.at_list) return card("Today's prices", el("p", `Every price is at list, across ${counted(priced, "product")}.`));
  const columns = [COLUMNS.name, COLUMNS.id, COLUMNS.listPrice, COLUMNS.price, COLUMNS.change];
  const count = (show, text) => el("a", { href: to("products", { show, sort: "move" }) }, el("b", whole(shop[show])), ` ${text}`);
  return el("section.card", { id: "prices" }, bar("Today's prices", exporting("largest changes", columns, changes)),
    el("p", `Across ${counted(priced, "product")}, a price is on average `, el("b", `${percent(shop.average_move)} away from list`), ", up or down."),
    shares(shop.spread.map((size, at) => ({ size, title: `${whole(size)} ${STEPS[at]} list price`,
      style: at === 4 ? "level" : `${at < 4 ? "down" : "up"} depth-${Math.abs(at - 4)}` }))),
    el("p.spread", count("lowered", "lower"), count("at_list", "at list price"), count("raised", "higher")),
    changes.length > 0 && [el("h3", "The largest changes"), table(columns, changes, { brief: true }), more("All changes", { sort: "move" })]);
}

function stock({ shop, left, runs_out: early }) {
  if (!shop.has_dates) return null;
  const leftColumns = [COLUMNS.name, COLUMNS.id, COLUMNS.stock, { key: "expected_left", title: "Will be left", format: units }];
  const earlyColumns = [COLUMNS.name, COLUMNS.id, COLUMNS.stock, { key: "sells_out", title: "Gone by", format: shortDay }];
  return el("div.pair", { id: "stock" },
    card(bar("Stock that will be left", exporting("stock left", leftColumns, left)),
      shop.left ? [
        el("p", "About ", el("b", counted(shop.units_left, "unit")), ` of ${counted(shop.left, "product")} should still be unsold on their last day.`),
        table(leftColumns, left, { brief: true }), more(`All ${whole(shop.left)}`, { show: "left", sort: "expected_left" }),
      ] : note("None is expected to be left on its last day.")),
    card(bar("Stock that will run out", exporting("stock running out", earlyColumns, early)),
      shop.runs_out ? [
        el("p", el("b", counted(shop.runs_out, "product")), " may sell out well before the last day."),
        table(earlyColumns, early, { brief: true }), more(`All ${whole(shop.runs_out)}`, { show: "runs_out", sort: "sells_out", order: "ascending" }),
      ] : note("None is expected to sell out early.")));
}

function beginning(status) {
  if (status.uploads) {
    return empty("No products yet", el("a", { href: to("files") }, "Upload your exports"), ", or have your catalogue sent to ", el("code", "/v1/products"), ".");
  }
  return ordersAlone(status)
    ? empty("No products yet", "Figures appear here as soon as your catalogue is sent to ", el("code", "/v1/products"), ".")
    : empty("No prices have been asked for yet", "Figures appear here as soon as your shop sends a visit to ", el("code", `${status.name}.arrivals`),
      ". To try it with simulated customers, run ", el("code", "stream-pricer customers"), ".");
}

export const overview = {
  async load(params) {
    const [earned, lists] = await Promise.all([figures("gain", daysOf(params)), figures("overview")]);
    return { earned, ...lists };
  },
  head: ({ params, last }) => heading("Overview", null,
    last?.shop.has_series && el("a.button", { href: to("series") }, "Calendars"), dayPicker(params, last?.shop.today)),
  body(page) {
    const { status, data, params } = page;
    if (!hasBegun(status)) return [needs(status).length > 0 && attention(status), beginning(status)];
    return [el("div.needs", attention(status)), answer(data.earned, page), prices(data), stock(data), sales(data.earned, params)];
  },
};

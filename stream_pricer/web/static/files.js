// Files: she uploads her exports, reviews the new prices, and downloads the file to import.

import { queryOf } from "./address.js";
import { $, bar, button, card, el, empty, heading, note } from "./dom.js";
import { clock, money } from "./formats.js";
import { ask, reload } from "./server.js";
import { testsPrices } from "./shop.js";
import { COLUMNS, SEMICOLONS, download, exportButton, moved, pager, table } from "./table.js";
import { inHerWords, uploadForm } from "./upload-form.js";

const LOOK_MILLISECONDS = 700;
const CHANGES = [COLUMNS.name, COLUMNS.listPrice, { key: "before", title: "Before", format: money }, { ...COLUMNS.price, title: "New price" },
  { title: "Change", cell: ({ before, price }) => Boolean(before) && moved(price / before - 1) }];
let looking, awaited = false; // whether this page has started a job, and has yet to show its end

const sentence = (text) => text[0].toUpperCase() + text.slice(1);

function outcome(last, status) {
  const { time, version, names, restoring, suffix, how_to_import: how, lines, warnings, changes } = last;
  const name = `${restoring ? "list-prices" : "prices"}-${new Date(time * 1000).toLocaleDateString("sv")}`;
  const save = (what, own, ending) => download(own, `files/${what}?${queryOf({ time: version, semicolons: SEMICOLONS })}`, null, ending);
  return [
    el("section.card.choice", { id: "outcome", tabindex: -1 },
      el("h2", `${restoring ? "Your list prices" : "New prices"}, made on ${clock(time)}`),
      note("From ", names.map((own, at) => [at > 0 && ", ", el("bdi", own)]), "."),
      el("dl.summary", lines.map(([title, text]) => [el("dt", title), el("dd", sentence(inHerWords(text)))])),
      warnings.map((warning) => el("p.need.held", el("span", inHerWords(warning)))),
      status.files?.is_outdated && el("p.need.bad", el("span", "A decision has begun or ended since, or a pause has begun, and these prices do not follow it. Upload again before you import.")),
      how ? [button("Download the file to import", () => save("import", name, suffix), "primary"), el("p", how)]
        : el("p.lead", "There is nothing to import: your shop already has these prices."),
      restoring && note("They stand until you upload for new prices, and import those.")),
    changes.length > 0 && el("section.card", { id: "changes" },
      bar("The changes, largest first", exportButton("changes", () => save("changes", "changes"))), table(CHANGES, changes), pager(last, changes)),
  ];
}

function elsewhere(status) {
  return status.simulated ? empty("This shop is simulated, and takes no files", "For your own shop, run ", el("code", "stream-pricer serve"), ".")
    : !testsPrices(status) ? empty("This pricer takes no files", "It prices each visit afresh, so it has no list of prices to import.")
    : empty("This pricer takes no files", "It runs on Kafka, where your shop sends products and orders as they happen. Uploading is for ", el("code", "stream-pricer serve"), ".");
}

export const files = {
  async load(params, status) {
    if (!status.uploads) return {};
    const follows = awaited, state = await ask(`files?${queryOf({ page: params.page })}`);
    clearTimeout(looking);
    if (state.step) looking = setTimeout(reload, LOOK_MILLISECONDS);
    else if (follows) {
      awaited = false;
      if (!state.refusal) setTimeout(() => { $("outcome")?.focus({ preventScroll: true }); $("outcome")?.scrollIntoView(); });
    }
    return state;
  },
  head: () => heading("Files"),
  body({ data, status }) {
    if (!status.uploads) return elsewhere(status);
    return [uploadForm(data, status, awaited, () => (awaited = true)),
      data.last ? outcome(data.last, status) : status.files && !data.step && card("The last run", note(`It was on ${clock(status.files.last_run)}, and its file is not kept here.`))];
  },
};

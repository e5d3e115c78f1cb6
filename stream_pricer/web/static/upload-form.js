// The form that sends a shop's exports, with its progress and any refusal.

import { $, el, note } from "./dom.js";
import { percent } from "./formats.js";
import { reload, send } from "./server.js";

const READING = {
  dates: ["01/02/2027 means", ["dmy", "1 February"], ["mdy", "January 2"]],
  decimal: ["Decimals are written", [".", "With a point: 1,234.50"], [",", "With a comma: 1.234,50"]],
};
// The server's sentences name the flags of a command.
const FLAGS = [[/with --(dates dmy\|mdy|decimal \. or --decimal ,)/g, "under “How to read the files”"],
  ["--products and --orders", "the products and the orders"], [/ \(--(encoding|orders FILE)\)|, or --now|, or under `fit` name it with --sheet/g, ""],
  [/ \(--column \w+=NAME\)/g, ""], [/(?:,? (?:with|as in))? --column (\w+)=[^\s,.]*/g, " under “How to read the files” (column for $1)"]];
export const inHerWords = (text) => FLAGS.reduce((words, [ours, hers]) => words.replace(ours, hers), text);

let sent = null; // the share of an upload that is under way
let failure = null; // of the last one, before any job began
const megabytes = (bytes) => `${Math.ceil(bytes / 1e6)} MB`;

async function upload(form, limits) {
  const { products, orders, restoring, tax, dates, decimal } = form.elements, files = [...products.files, ...orders.files];
  const size = files.reduce((total, file) => total + file.size, 0);
  if (size > limits.most_bytes) throw new Error(`These files have ${megabytes(size)}, and the limit is ${megabytes(limits.most_bytes)}. Export fewer days of orders.`);
  if (files.length > limits.most_files) throw new Error(`At most ${limits.most_files} files can be sent together.`);
  const columns = [...form.querySelectorAll("[data-role]")].filter(({ value }) => value.trim()).map(({ dataset, value }) => [dataset.role, value.trim()]);
  const manifest = { files: files.map(({ name, size: own }) => [name.toWellFormed(), own]), restoring: restoring?.value === "yes",
    tax_rate: +((tax?.value ?? 0) / 100).toFixed(10), dates: dates.value || null, decimal: decimal.value || null, columns: Object.fromEntries(columns) };
  await send("files", new Blob([`${JSON.stringify(manifest)}\n`, ...files]), (share) => {
    sent = share;
    $("progress")?.replaceWith(progress());
  });
}

const progress = (step) => el("div.progress", { id: "progress" },
  Object.assign(el("progress", { "aria-label": "Progress" }), sent !== null && { value: sent }),
  note(sent === null ? `${step}… You can leave this page, and come back.` : `Sending the files: ${percent(sent)}`));

// What she chose for the last run holds until she chooses again. A patch leaves these fields' values alone.
function reading({ refusal, last }) {
  const { columns = {}, ...chosen } = last?.reading ?? {}, said = [refusal, ...(last?.warnings ?? [])].join(" ");
  const roles = new Set([...[...document.querySelectorAll("[data-role]")].map(({ dataset }) => dataset.role), ...Object.keys(columns),
    ...[...said.matchAll(/--column (\w+)=/g)].map(([, role]) => role)]);
  const open = /--(dates|decimal|column)/.test(refusal) || Boolean(chosen.dates || chosen.decimal || Object.keys(columns).length);
  return el("details", { open }, el("summary", "How to read the files"), el("div.fields",
    Object.entries(READING).map(([name, [label, ...options]]) => el("label.field", label, el("select", { name },
      [["", "Tell from the file"], ...options].map(([value, text]) => el("option", { value, selected: value === chosen[name] }, text))))),
    [...roles].map((role) => el("label.field", `Heading of the column for ${role}`,
      Object.assign(el("input", { "data-role": role }), { defaultValue: columns[role] ?? "" })))));
}

export function uploadForm(state, status, awaited, started) {
  const { step, refusal, last, why_not: whyNot } = state, busy = sent !== null || awaited || Boolean(step), begun = Boolean(status.files);
  async function onsubmit(event) {
    event.preventDefault();
    if (sent !== null || awaited) return;
    [sent, failure] = [0, null];
    reload();
    await upload(event.target, state).then(started, ({ message }) => (failure = message));
    sent = null;
    reload();
  }
  const field = (label, hint, input) => el("label.field", label, el("input", input), el("small", hint));
  const option = (value, label, hint) => el("label.option",
    el("input", { type: "radio", name: "restoring", value, checked: value === "no" }), el("span", label, el("small", hint)));
  const problem = !busy && (failure ?? (refusal && `${inHerWords(refusal).replace(/\.?$/, ".")} Nothing was changed.`));
  // A new run brings a new form, so that the same files are not sent twice.
  return el("form.card.choice", { id: "upload", "data-key": last?.version ?? "first", onsubmit },
    el("h2", begun ? "Upload fresh exports" : "Upload your exports"),
    el("p", begun ? "Do this each day or each week, and go a few weeks back with the orders, so that refunds are seen. Each order counts once."
      : status.catalogue ? "This shop gets its prices directly. After an upload they change only by the files that you import."
      : "Export your products and your orders from Shopify, WooCommerce or a spreadsheet. You get new prices to review, and nothing changes in your shop until you import them."),
    el("fieldset", { disabled: busy || Boolean(whyNot) },
      el("div.fields",
        field("Products", "One file, with prices and costs.", { type: "file", name: "products", required: true }),
        field("Orders", begun ? "One file or several." : "One file or several, of the last two months or more.", { type: "file", name: "orders", multiple: true }),
        state.asks_tax && field("Tax that your prices include, in %", "Give 0 if tax is added at the checkout. It is asked only this once.",
          { type: "number", name: "tax", inputmode: "decimal", min: 0, max: 99, step: "any", required: true })),
      el("div.fields", begun && [option("no", "Set new prices", "From all that it has learned."), option("yes", "Put my list prices back", "The prices that you set yourself.")]),
      reading(state),
      el("div", { id: "problem-with-files", role: "alert" }, (whyNot || problem) && el("p.need", { class: whyNot ? "held" : "bad" }, el("span", whyNot || problem))),
      el("button.primary", { type: "submit" }, "Upload")),
    busy ? progress(step ?? "Starting") : note(`Up to ${megabytes(state.most_bytes)} in all. The files are deleted once they are read, and no customer's name is kept.`));
}

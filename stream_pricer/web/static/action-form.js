// The dialog in which a decision is made. What is confirmed is exactly what was previewed.

import { $, button, el, note, patch, toast } from "./dom.js";
import { counted, money } from "./formats.js";
import { ask, reload } from "./server.js";
import { byNextFile, latest } from "./shop.js";
import { moved, table } from "./table.js";

const KINDS = {
  hold: ["Hold at list price", "No plan and no tests."],
  discount: ["Give a discount", "A share off the list price, as for a sale."],
  price: ["Fix the price", "Exactly this price."],
  floor: ["Set a floor", "The pricer goes on, but never below it."],
  ceiling: ["Set a ceiling", "The pricer goes on, but never above it."],
};
const EFFECT = [
  { title: "Product", kind: "text", cell: ({ id, name }) => name ?? id },
  { key: "before", title: "Before", format: money },
  { key: "after", title: "After", format: money },
  { title: "Change", cell: ({ before, after }) => Boolean(before) && after !== null && moved(after / before - 1) },
];
// The server's sentences name the fields of a request.
const FIELDS = [[/^Until: /, "The last day "], [/^From: /, "The first day "], [/^(Value|Share): /, "The amount "], [/^Kind: p/, "P"],
  ["come after `from`", "not be before the first"], [/min_price/g, "lowest price"], [/max_price/g, "highest price"],
  ["leave the band around the list price", "go further from list price than the pricer itself may"]];
const inHerWords = (text) => FIELDS.reduce((words, [ours, hers]) => words.replace(ours, hers), text);
let step = 0; // so that a late answer is not drawn over what came after it

function show(title, content, ...buttons) {
  const submit = buttons.find((own) => own.type === "submit");
  const form = el("form", { onsubmit: (event) => { event.preventDefault(); submit?.act(form); } },
    el("h2", { id: "dialog-title", tabindex: -1, autofocus: true }, title), content,
    el("p.problem", { id: "problem", role: "alert" }),
    el("div.buttons", button("Cancel", () => $("dialog").close()), buttons));
  step += 1;
  $("dialog").replaceChildren(form);
  if (!$("dialog").open) $("dialog").showModal();
  $("dialog-title").focus();
}

// `work(form, isCurrent)` runs once at a time, and its failure is shown in the dialog.
function submitting(text, work) {
  const node = el("button.primary", { type: "submit" }, text);
  node.act = async (form) => {
    if (node.ariaDisabled === "true") return;
    const mine = step, isCurrent = () => mine === step && $("dialog").open;
    node.ariaDisabled = "true";
    $("problem").textContent = "";
    await work(form, isCurrent).catch(({ message }) => (isCurrent() ? ($("problem").textContent = inHerWords(message)) : toast(inHerWords(message))));
    node.ariaDisabled = "false";
  };
  return node;
}

const posting = (text, path, body) => submitting(text, async (_, isCurrent) => {
  const done = await ask(path, body).finally(reload).catch((failure) => {
    if (!(failure.status < 500)) failure.message += " It may have been done all the same, so look at the list under Control before you try again.";
    throw failure;
  });
  if (isCurrent()) $("dialog").close();
  toast(`Done. ${done.text ?? ""}`);
});

const reach = () => byNextFile(latest.status) && el("p.need.first", el("span", byNextFile(latest.status)));

function effect({ text, products, changed, below_cost: belowCost, largest, warnings }) {
  return el("div", { id: "effect" },
    el("p.lead", text),
    products > 0 && el("p", `It covers ${counted(products, "product")}, and changes ${changed ? counted(changed, "price") : "no price at present"}.`),
    warnings.map((warning) => el("p.need", { class: belowCost && warning.includes("below cost") ? "bad" : "held" }, el("span", inHerWords(warning)))),
    reach(),
    largest.length > 0 && [changed > largest.length && el("h3", "The largest changes"), table(EFFECT, largest, { brief: true })]);
}

export async function confirmAction(body, words) {
  try {
    show(`${words}?`, effect(await ask("actions/preview", body)), posting(words, "actions", body));
  } catch (failure) {
    toast(inHerWords(failure.message));
  }
}

export function confirmUndo({ id, text }) {
  show("Undo this decision?", [el("p.lead", text), note("It stops holding at once. Sales that were made meanwhile stay as they were."), reach()],
    posting("Undo it", `actions/${encodeURIComponent(id)}/undo`, {}));
}

// A product's floor and ceiling are money. Those of many products are shares of their list prices.
function amountField(kind, target, value) {
  if (kind === "hold") return null;
  const inMoney = kind === "price" || (kind !== "discount" && "product" in target);
  const label = { discount: "Discount", price: "Price", floor: "Lowest price", ceiling: "Highest price" }[kind];
  const limits = { min: 0, max: kind === "discount" && 100, step: "any" };
  return el("label.field", { "data-key": kind }, inMoney ? label : `${label}, in % of the list price`,
    el("input", { name: inMoney ? "value" : "share", type: "number", inputmode: "decimal", required: true, ...limits, value }));
}

export function newAction(about, filled = { kind: "hold" }) {
  const { scopes, today, refusal } = about, [{ target, name }] = scopes, title = `Set your price for ${name}`;
  if (refusal) return show(title, el("p", refusal));
  const amount = el("div", amountField(filled.kind, target, filled.value ?? filled.share));
  const option = ([kind, [label, hint]]) => el("label.option",
    Object.assign(el("input", { type: "radio", name: "kind", checked: kind === filled.kind, onchange: () => patch(amount, amountField(kind, target)) }), { value: kind }),
    el("span", label, el("small", hint)));
  const date = (key, label) => el("label.field", label, el("input", { name: key, type: "date", min: today, value: filled[key] ?? "" }));
  show(title, [
    scopes.length > 1 && el("label.field", "For", el("select", { name: "scope", value: filled.scope ?? "0" },
      scopes.map((scope, at) => el("option", { value: String(at) }, scope.name)))),
    el("fieldset", { "aria-label": "What to do" }, Object.entries(KINDS).filter(([kind]) => kind !== "price" || "product" in target).map(option)),
    amount,
    el("div.fields", date("from", "First day"), date("until", "Last day")),
    note("With no first day it starts now. With no last day it holds until you undo it."),
  ], submitting("Show the effect", async (form, isCurrent) => {
    const given = Object.fromEntries([...new FormData(form)].filter(([, value]) => value !== ""));
    const { scope = 0, value, share, ...rest } = given;
    const body = { ...scopes[scope].target, ...rest, value: value && +value, share: share && +(share / 100).toFixed(10) };
    const preview = await ask("actions/preview", body);
    if (isCurrent()) show("Is this what you want?", effect(preview), button("Back", () => newAction(about, given)), posting("Confirm", "actions", body));
  }));
}

// The manager's third question: what is it doing to the prices? The server searches and sorts.

import { el } from "./charts.js";
import { answer } from "./earnings.js";
import { $, money, percent, signedPercent, whole } from "./formats.js";

const FRESH_SECONDS = 5, FIRST_ROWS = 10, MOST_ROWS = 1000;
const RULES = {
  none: "", holdout: "held out at list price", paused: "paused", fixed: "fixed price", no_cost: "no cost sent",
  cost: "not below cost", band: "the band", min_price: "lowest price", max_price: "highest price", ladder: "rounded",
  max_move: "moving in steps", stock: "priced by its stock", action: "set by a person",
};
const COLUMNS = [
  ["id", "Product", String], ["list_price", "List price", money], ["price", "Today's price", money],
  ["change", "Change", signedPercent], ["units", "Units", whole], ["profit", "Profit", whole],
  ["rule", "Rule that binds", (rule) => RULES[rule] ?? rule],
];
const view = { search: "", sort: "profit", order: "descending", count: FIRST_ROWS };
let asked = 0, askedAt = -Infinity, typing;

// Why a product has no price today, if it has none.
function absence(product, today) {
  if (product.price === null) return !product.in_catalogue ? "not in the catalogue" : product.stock !== null && product.stock <= 0 ? "sold out" : "not on offer";
  return product.quoted !== today && `last ${product.in_catalogue ? "priced" : "quoted"} ${product.quoted}, at ${money(product.price)}`;
}

function row(product, today) {
  const absent = absence(product, today);
  const cells = COLUMNS.map(([key, , format]) => {
    if (key === "id") return el("td", {}, product.id, product.name && el("small", { class: "quiet" }, product.name));
    if (absent && ["price", "change", "rule"].includes(key)) return el("td", { class: "quiet" }, key === "rule" ? absent : "");
    return el("td", {}, product[key] === null ? "" : format(product[key]));
  });
  return el("tr", {}, ...cells);
}

function show({ products, matching, all, changes, today, estimated }) {
  $("products").tBodies[0].replaceChildren(...products.map((product) => row(product, today)));
  $("products-note").textContent = `${whole(products.length)} of ${whole(matching)}` +
    `${matching < all ? ` that match, among ${whole(all)}` : ""}. Units and profit are ${estimated ? "estimates, " : ""}since the start.`;
  $("more").hidden = products.length >= Math.min(matching, MOST_ROWS);
  const question = "What is it doing to prices?";
  if (!changes.products) return answer("moves", question, "Not known", "quiet", "No product with a list_price is on offer.");
  const same = Math.max(0, 1 - changes.raised - changes.lowered);
  // With about as many up as down, the median is one of the few at list price.
  const typical = !changes.median && same < 0.5 ? "Some up, some down" : `${signedPercent(changes.median)} is typical`;
  answer("moves", question, typical, "",
    `Of ${whole(changes.products)} products priced ${changes.day === today ? "today" : `on ${changes.day}`}, ` +
    `${percent(changes.raised)} are above list price, ${percent(changes.lowered)} below and ${percent(same)} at it.`);
}

async function load() {
  const mine = ++asked;
  askedAt = performance.now();
  for (const [at, [key]] of COLUMNS.entries()) {
    $("products").tHead.rows[0].cells[at].setAttribute("aria-sort", key === view.sort ? view.order : "none");
  }
  try {
    const response = await fetch(`api/products?${new URLSearchParams(view)}`);
    const body = response.ok && (await response.json());
    if (body && mine === asked) show(body);
  } catch {
    // the header says that the learner does not answer
  }
}

export function showProducts() {
  if (performance.now() > askedAt + 1000 * FRESH_SECONDS) load();
}

function heading([key, name]) {
  const button = el("button", { type: "button" }, name);
  button.addEventListener("click", () => {
    const first = ["id", "rule"].includes(key) ? "ascending" : "descending";
    const flipped = view.order === "ascending" ? "descending" : "ascending";
    Object.assign(view, { sort: key, order: view.sort === key ? flipped : first });
    load();
  });
  return el("th", { scope: "col" }, button);
}

$("products").tHead.append(el("tr", {}, ...COLUMNS.map(heading)));
$("search").addEventListener("input", () => {
  Object.assign(view, { search: $("search").value, count: FIRST_ROWS });
  clearTimeout(typing);
  typing = setTimeout(load, 200);
});
$("more").addEventListener("click", () => {
  view.count = Math.min(MOST_ROWS, 5 * view.count);
  load();
});

// A small shop in front of stream-pricer. It needs Node 18 or later, and no packages.
//
//   STREAM_PRICER_HTTP_TOKEN=… node examples/storefront/server.mjs
//
// The listing reads the price list, and records nothing. A category page is an arrival: it asks for
// a quote. Each purchase from that page is a choice. The pricer must have
// choices.silence = "no_purchase", since nothing is reported of those who leave.

import { randomUUID } from "node:crypto";
import { createServer } from "node:http";

const PRICER = process.env.PRICER_URL ?? "http://127.0.0.1:8051";
const TOKEN = process.env.STREAM_PRICER_HTTP_TOKEN;
const PAGE_MS = Number(process.env.PAGE_MS ?? 2000); // the longest that a page waits for prices
const MOST_VISITS = 10_000;

const CATALOGUE = [
  { id: "amp-1", list_price: 249, cost: 140, features: { category: "audio", rating: 4.4 } },
  { id: "amp-2", list_price: 179, cost: 95, features: { category: "audio", rating: 4.1 } },
  { id: "hose-3", list_price: 35, cost: 19, features: { category: "garden", rating: 3.9 } },
  { id: "pan-4", list_price: 59, cost: 31, features: { category: "kitchen", rating: 4.6 } },
];
const visits = new Map(); // what each visitor was shown; a real shop keeps this in the session

async function call(route, message) {
  const response = await fetch(`${PRICER}/v1/${route}`, {
    method: "POST",
    headers: { Authorization: `Bearer ${TOKEN}`, "Content-Type": "application/json" },
    body: JSON.stringify(message),
    signal: AbortSignal.timeout(PAGE_MS),
  });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.reason), { status: response.status });
  return answer;
}

// A page never fails for want of a price. It tries each route in turn, and then list prices.
async function priced(products, ...attempts) {
  for (const [route, fields] of attempts) {
    try {
      return await call(route, { products, ...fields });
    } catch (error) {
      console.error(`/v1/${route}: ${error.message}`);
    }
  }
  return { prices: Object.fromEntries(products.map((product) => [product.id, product.list_price])) };
}

// Sending a choice twice does no harm, so it is sent until the broker has it.
async function report(choice) {
  for (let attempt = 0; attempt < 8; attempt++) {
    try {
      return await call("choices", choice);
    } catch (error) {
      console.error(`/v1/choices: ${error.message}`);
      if (error.status < 500) return;
      await new Promise((resolve) => setTimeout(resolve, 500 * 2 ** attempt));
    }
  }
}

const html = (text) => String(text).replace(/[&<>"']/g, (c) => `&#${c.charCodeAt(0)};`);

async function listing() {
  const { prices } = await priced(CATALOGUE, ["prices"]);
  return CATALOGUE.map(({ id, features: { category } }) =>
    `<p><a href="/category?name=${encodeURIComponent(category)}">${html(id)}</a> ${prices[id].toFixed(2)}</p>`);
}

async function category(query) {
  const products = CATALOGUE.filter((product) => product.features.category === query.get("name"));
  if (!products.length) return null;
  const id = randomUUID(), quote = await priced(products, ["quotes", { id }], ["prices"]);
  visits.set(id, { quote, bought: new Map() });
  if (visits.size > MOST_VISITS) visits.delete(visits.keys().next().value);
  return products.map((product) =>
    `<form method="post" action="/buy?visit=${id}&amp;product=${encodeURIComponent(product.id)}">` +
    `<p>${html(product.id)} ${quote.prices[product.id].toFixed(2)} <button>Buy one</button></p></form>`);
}

function buy(query) {
  const visit = visits.get(query.get("visit")), product = query.get("product");
  if (!visit || !Object.hasOwn(visit.quote.prices, product)) return null;
  const { quote, bought } = visit, quantity = (bought.get(product) ?? 0) + 1; // all so far
  bought.set(product, quantity);
  if (quote.id) report({ arrival_id: quote.arrival_id, quote_id: quote.id, product_id: product, quantity });
  return [`<p>You bought ${quantity} of ${html(product)} at ${quote.prices[product].toFixed(2)}.</p>`];
}

const PAGES = { "GET /": listing, "GET /category": category, "POST /buy": buy };
const server = createServer(async (request, response) => {
  const [path, query] = request.url.split("?");
  const lines = await PAGES[`${request.method} ${path}`]?.(new URLSearchParams(query));
  response.writeHead(lines ? 200 : 404, { "Content-Type": "text/html; charset=utf-8" });
  response.end(`<!doctype html><title>Shop</title><h1><a href="/">Shop</a></h1>${(lines ?? ["Not found"]).join("\n")}`);
});
server.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () =>
  console.log(`The shop is at http://127.0.0.1:${server.address().port}/`));

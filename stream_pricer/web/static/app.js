// Keeps the page in step with its address and with the server, and says so when it cannot.

import { here, to } from "./address.js";
import { $, el, empty, heading, patch } from "./dom.js";
import { age, clock } from "./formats.js";
import { needs } from "./needs.js";
import { ask } from "./server.js";
import { hasBegun, latest } from "./shop.js";
import { VIEWS } from "./views.js";

const STATUS_SECONDS = 2, FIGURES_SECONDS = 5, ANSWER_SECONDS = 5;
const STALE_SECONDS = 15; // a leader reports at least every five
const NOWHERE = { load: async () => ({}), head: () => heading("No such page"), body: () => el("a", { href: "#/" }, "Go to the overview") };

// The last status, the server's time then, this machine's, and when the status last changed.
let heard = { status: null, now: null, at: 0, changed: 0, failure: null };
// The figures of `address`, and the server's time when they came.
let shown = { subject: null, address: null, data: null, last: null, time: null, failure: null };
let asked = 0, loading = false, loadedAt = 0;

const seconds = () => Date.now() / 1000;
const serverTime = () => heard.now + seconds() - heard.at;
const viewOf = (path) => VIEWS.get(path) ?? NOWHERE;

// What the page is about. Within one subject, the last data may fill the controls.
function subject() {
  const { path, params } = here();
  return [path, params.id, path === "group" && params.name].join();
}

// A name for what is wrong with the figures themselves, and what is known of it.
function doubt() {
  const { status, now, failure } = heard;
  const dated = (time) => (time ? ` These figures are from ${clock(time)}, ${age(serverTime() - time)} ago.` : "");
  const oldest = Math.min(status?.time ?? Infinity, shown.data ? shown.time : Infinity);
  const unknown = " This page cannot tell whether prices are still being set.";
  if (failure) return ["No connection", failure.message + dated(oldest < Infinity && oldest) + unknown];
  const racing = status?.simulated && seconds() < heard.changed + STALE_SECONDS;
  if (status && now > status.time + STALE_SECONDS && !racing && status.uploads !== "working") {
    return ["Out of date", `The pricer has stopped reporting.${dated(status.time)}${unknown}`];
  }
  if (shown.failure && shown.failure.status !== 400) {
    return ["Not up to date", shown.failure.message + dated(shown.data && shown.time)];
  }
  return null;
}

function header(path, trouble) {
  const { status } = heard, current = viewOf(path).under ?? path, first = status && needs(status)[0];
  const [health, colour] = trouble ? [trouble[0], "bad"] : !status ? ["Starting", "quiet"] : first ? [first.label, first.colour] : ["Running", "good"];
  const tabs = [...VIEWS].filter(([, view]) => view.tab && (!status || (view.shown?.(status) ?? true)));
  const indexed = shown.data?.shop?.indexed;
  return [
    el("div.masthead",
      el("a.brand", { href: to("") }, el("img", { src: "icon.svg", alt: "", width: 24, height: 24 }), el("span", status?.name ?? "stream-pricer")),
      el("nav", { "aria-label": "Pages" }, tabs.map(([own, { tab }]) => el("a", { href: to(own), "aria-current": own === current && "page" }, tab))),
      el("span.pill", { id: "health", class: colour, role: "status" }, health)),
    status?.simulated && el("p.banner.simulated", el("b", "Simulated shop. "), `No figure here is real. Its time is ${clock(heard.now)}.`),
    status?.catalogue?.by_file && el("p.banner", "Prices here are as your last export showed them. Changes reach your shop with the next file that you import."),
    !trouble && status?.uploads === "working" && path !== "files" && el("p.banner", "Uploaded files are being worked on. New figures will follow."),
    trouble && el("p.banner.bad", { id: "doubt" }, trouble[1]),
    !trouble && indexed && heard.now > indexed + 4 * STALE_SECONDS &&
      el("p.banner", `Lists of products are from ${clock(indexed)}. Newer ones are being worked out.`),
  ];
}

function draw() {
  if (shown.subject !== subject()) return; // the event that tells of a new address is on its way
  const { path, params } = here(), view = viewOf(path), { status } = heard;
  const current = shown.address === location.hash, trouble = doubt();
  const page = { params, status, data: current ? shown.data : null, last: shown.last };
  patch($("top"), header(path, trouble));
  const head = status && view.head(page);
  if (!current && shown.data) {
    // The last figures fade away while others load. They keep their place, and so does the focus.
    patch($("head"), head);
    return $("figures").setAttribute("aria-busy", "true");
  }
  const body = !status ? empty(trouble ? "No figures" : "Waiting for the pricer's first report")
    : page.data ? view.body(page)
    : shown.failure ? empty("These figures cannot be shown", shown.failure.message) : el("p.loading", "Loading…");
  patch($("page"), el("div", { id: "head", "data-key": path }, head), el("div", { id: "figures", "data-key": path, class: trouble && "old" }, body));
  document.title = [$("page").querySelector("h1")?.textContent, status?.name ?? "stream-pricer"].filter(Boolean).join(" · ");
}

async function load() {
  if (!heard.status) return;
  const mine = ++asked, address = location.hash, { path, params } = here();
  loading = true;
  const outcome = await viewOf(path).load(params, heard.status).then(
    (data) => ({ data, last: data, time: serverTime(), failure: null }),
    (failure) => ({ failure, ...(shown.address !== address && { data: null }) }));
  if (mine !== asked) return;
  shown = { ...shown, ...outcome, address };
  loading = false;
  loadedAt = seconds();
  draw();
}

async function listen() {
  const before = heard.status;
  try {
    const { now, status } = await ask("status", null, ANSWER_SECONDS);
    heard = { status: status ?? before, now, at: seconds(), changed: status?.time === before?.time ? heard.changed : seconds() };
  } catch (failure) {
    heard.failure = failure;
  }
  latest.status = heard.status;
  if (!before && heard.status?.uploads && !hasBegun(heard.status) && !location.hash) location.replace(to("files"));
  const news = (status) => JSON.stringify([status?.paused, status?.gain, status?.uploads]);
  if (!loading && (seconds() > loadedAt + FIGURES_SECONDS || news(before) !== news(heard.status))) load();
  draw();
}

function navigated() {
  const moved = shown.subject !== null && shown.subject !== subject();
  if (shown.subject !== subject()) shown = { subject: subject(), address: null, data: null, last: null };
  if (shown.address !== location.hash) shown.failure = null;
  draw();
  if (moved) {
    $("dialog").close();
    scrollTo(0, 0);
    $("page").focus({ preventScroll: true });
  }
  load();
}

async function keepListening() {
  try {
    if (!document.hidden || !heard.status) await listen();
  } finally {
    setTimeout(keepListening, 1000 * STATUS_SECONDS);
  }
}

$("skip").onclick = () => $("page").focus();
addEventListener("hashchange", navigated);
addEventListener("reload", () => listen().then(load));
addEventListener("visibilitychange", () => document.hidden || listen());
navigated();
keepListening();

// What needs the manager, in her words. The engineers' page has each alert as it was raised.

import { to } from "./address.js";
import { age, clock, counted } from "./formats.js";
import { alertOf } from "./shop.js";

const IN_HER_WORDS = {
  other_prices: "Customers are paying other prices than the pricer's, so nothing can be learned. Check that your shop takes the new prices.",
  unknown_products: "Many orders are for products that are not in the catalogue, and their profit is not counted.",
  orders_stopped: "No orders have come in for longer than usual. If the shop is open, they are not reaching the pricer.",
  tenfold_change: "A cost or a list price has changed tenfold. Check that it was not a slip.",
  list_price_is_ours: "The pricer's own prices are coming back as list prices, which makes prices creep.",
  zero_costs: "Some products have a cost of 0, and are priced as if they cost you nothing.",
  clock_jumped: "The clock of the computer that sets your prices has jumped. Have it checked.",
  not_saving: "The pricer cannot save, so it is refusing orders. Its disk may be full.",
  choices_stopped: "Sales have stopped reaching the pricer, so it is learning nothing. Tell your engineers.",
  pricers_behind: "Customers are waiting for prices. Tell your engineers now.",
  prices_at_ceiling: "Nearly every price is at the highest that you allow. Check that limit.",
};

const DAY = 86400, OVERDUE_DAYS = 8; // a week, and a day's grace

// Only the next upload can show that a file was imported, so the newest is no more than a reminder.
function ofFiles({ time, files: { last_run: run, waiting_since: waiting, is_outdated: outdated } }, add) {
  const link = ["Files", to("files")];
  if (outdated) {
    add("Needs you", "bad", "A decision or a pause has yet to reach your shop. Upload fresh exports, and import the new file.", ...link);
  } else if (time > run + OVERDUE_DAYS * DAY) {
    add("Needs you", "held", `Your last upload was ${age(time - run)} ago. It learns nothing and makes no new prices until you upload fresh exports.`, ...link);
  } else if (waiting && waiting < run - DAY / 2) {
    add("Needs you", "held", `No file since ${clock(waiting)} seems to have been imported. Import the newest, if you have not yet.`, ...link);
  } else if (waiting) {
    add("Running", "good", `The prices of ${clock(run)} wait to be imported. If you have done that, your next upload will show it.`, ...link);
  }
}

// The most pressing first, each as {label, colour, text, link: [text, address]}.
export function needs(status) {
  const found = [], losing = alertOf(status, "losing_money");
  const add = (label, colour, text, ...link) => found.push({ label, colour, text, link });
  if (status.paused && status.files) {
    const why = losing ? "The prices were losing money, so pricing is paused." : "Pricing is paused.";
    add("Paused", losing ? "bad" : "held", `${why} Each new file has your list prices until you resume.`, "Review", to("control"));
  } else if (losing && status.paused) {
    add("Paused", "bad", "The prices were losing money, so you are back at list prices until you resume.", "Review", to("control"));
  } else if (losing) add("Needs you", "bad", "These prices earn less than your list prices. You may want to pause.", "Review", to("control"));
  else if (status.paused) add("Paused", "held", "Pricing is paused. You are at list prices until you resume.", "Review", to("control"));
  const others = status.alerts.filter((alert) => alert !== losing), details = ["Details", to("engineers")];
  for (const { name } of others) if (IN_HER_WORDS[name]) add("Needs you", "bad", IN_HER_WORDS[name], ...details);
  if (others.some(({ name }) => !IN_HER_WORDS[name])) {
    add("Needs an engineer", "bad", "Something technical is wrong, and these figures may be affected. Tell your engineers.", ...details);
  }
  // After a resume the guard judges only fresh evidence, while the loss still stands.
  if (!losing && !status.paused && status.gain?.verdict === "loss") {
    add("Has lost money", "held", "The prices have lost money so far. Keep an eye on them, or pause.", "Review", to("control"));
  }
  if (status.files) ofFiles(status, add);
  const costless = status.catalogue?.without_cost;
  if (costless) {
    add("Running", "good", `${counted(costless, "product has", "products have")} no cost, and will stay at list price until you give one.`,
      "See which", to("products", { show: "no_cost" }));
  }
  return found;
}

// What needs the manager, in her words. The engineers' page has each alert as it was raised.

import { to } from "./address.js";
import { counted } from "./formats.js";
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

// The most pressing first, each as {label, colour, text, link: [text, address]}.
export function needs(status) {
  const found = [], losing = alertOf(status, "losing_money");
  const add = (label, colour, text, ...link) => found.push({ label, colour, text, link });
  if (losing && status.paused) {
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
  const costless = status.catalogue?.without_cost;
  if (costless) {
    add("Running", "good", `${counted(costless, "product has", "products have")} no cost, and will stay at list price until you give one.`,
      "See which", to("products", { show: "no_cost" }));
  }
  return found;
}

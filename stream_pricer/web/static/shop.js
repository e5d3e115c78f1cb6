// What a shop sends decides which figures mean anything, and what they are called.

// No visit has been reported. Asking for prices by id is no visit, though it may count as a quote.
export const ordersAlone = (status) => status.policy === "nudge" && !status.counts.sampled;

// Whether visits are followed to their outcomes, which orders do not do.
export const hasChoices = (status) => !ordersAlone(status) && !(status.orders && !status.counts.choices);

// Whether the gain comes from the policy's own price tests. Otherwise it is the holdout's lift.
export const testsPrices = (status) => status.policy === "nudge";

// Whether anything has reached it yet.
export const hasBegun = ({ counts, catalogue, orders }) => Boolean(counts.quotes || counts.rejected || catalogue || orders);

export const alertOf = (status, name) => status.alerts.find((alert) => alert.name === name);

export const latest = { status: null }; // for a dialog, which outlives the page that opened it

// To be said of any decision, where the shop takes its prices from files.
export const byNextFile = (status) => status?.files &&
  "A decision or a pause reaches your shop only with the next file: upload fresh exports under Files, and import what you get.";

// How numbers and times are written.

export const $ = (id) => document.getElementById(id);
const formatted = (options) => {
  const format = new Intl.NumberFormat("en", options);
  return (value) => (value === null || value === undefined ? "–" : format.format(value));
};
export const whole = formatted({ maximumFractionDigits: 0 });
export const amount = formatted({ maximumSignificantDigits: 4 });
export const short = formatted({ maximumSignificantDigits: 3 });
export const compact = formatted({ notation: "compact", maximumSignificantDigits: 3 });
export const signed = formatted({ maximumSignificantDigits: 3, signDisplay: "exceptZero" });
export const percent = formatted({ style: "percent", maximumFractionDigits: 1 });
export const signedPercent = formatted({ style: "percent", maximumFractionDigits: 1, signDisplay: "exceptZero" });
export const sum = (items, pick) => items.reduce((total, item) => total + (pick(item) ?? 0), 0);
export const clock = (seconds) => new Date(seconds * 1000).toLocaleString();
export const signedWhole = formatted({ maximumFractionDigits: 0, signDisplay: "exceptZero" });
export const money = formatted({ minimumFractionDigits: 2, maximumFractionDigits: 2 });

// How numbers and times are written.

const formatted = (options) => {
  const format = new Intl.NumberFormat("en", options);
  return (value) => (value === null || value === undefined ? "–" : format.format(value).replace("-", "−"));
};
const SIGNED = { signDisplay: "exceptZero" }, CENTS = { minimumFractionDigits: 2, maximumFractionDigits: 2 };
export const whole = formatted({ maximumFractionDigits: 0, signDisplay: "negative" });
export const tenths = formatted({ minimumFractionDigits: 1, maximumFractionDigits: 1, signDisplay: "negative" });
export const units = (count) => (count < 10 && count % 1 ? tenths : whole)(count); // a forecast of one room is a chance
export const amount = formatted({ maximumSignificantDigits: 4 });
export const short = formatted({ maximumSignificantDigits: 3 });
export const compact = formatted({ notation: "compact", maximumSignificantDigits: 3 });
export const signed = formatted({ maximumSignificantDigits: 3, ...SIGNED });
export const percent = formatted({ style: "percent", maximumFractionDigits: 1 });
export const signedPercent = formatted({ style: "percent", minimumFractionDigits: 1, maximumFractionDigits: 1, ...SIGNED });
export const signedWhole = formatted({ maximumFractionDigits: 0, ...SIGNED });
export const money = formatted(CENTS);
export const signedMoney = formatted({ ...CENTS, ...SIGNED });
export const sum = (items, pick) => items.reduce((total, item) => total + (pick(item) ?? 0), 0);
export const counted = (count, one, many = `${one}s`) => `${whole(count)} ${Math.round(count) === 1 ? one : many}`;
export const between = ({ low, high }, format) => `${format(low)} to ${format(high)}`;

const MOMENT = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });
export const clock = (seconds) => MOMENT.format(seconds * 1000);
export const timeOfDay = (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB");

// Days are the shop's own, as YYYY-MM-DD, so the browser's time zone must not move them.
const dated = (options) => {
  const format = new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...options });
  return (text) => (text ? format.format(new Date(text)) : "–");
};
export const day = dated({ day: "numeric", month: "short", year: "numeric" });
export const shortDay = dated({ day: "numeric", month: "short" });
export const month = dated({ month: "long", year: "numeric" });

export function age(seconds) {
  const [unit, size] = [["day", 86400], ["hour", 3600], ["minute", 60]].find(([, own]) => seconds >= 2 * own) ?? ["second", 1];
  return counted(Math.floor(Math.max(0, seconds) / size), unit);
}

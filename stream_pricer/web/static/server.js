// Asking the server. A failure has a `message` that can be shown, and the `status` of any answer.

import { queryOf } from "./address.js";

const PATIENT_SECONDS = 120; // a large catalogue's first index takes a while

export async function request(path, body, seconds = PATIENT_SECONDS) {
  const sending = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  // A page that was opened with a password in its address may not fetch by that address.
  const url = new URL(`api/${path}`, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(1000 * seconds), ...sending })
    .catch(() => Promise.reject(new Error("The pricer does not answer.")));
  if (response.ok) return response;
  const { reason = `the pricer answered with error ${response.status}` } = await response.json().catch(() => ({}));
  const message = reason[0].toUpperCase() + reason.slice(1).replace(/\.?$/, ".");
  throw Object.assign(new Error(message), { status: response.status });
}

export const ask = async (...how) => (await request(...how)).json();
export const figures = (name, params = {}) => ask(`console/${name}?${queryOf(params)}`);

// Tells the page that what it shows has just changed.
export const reload = () => dispatchEvent(new Event("reload"));

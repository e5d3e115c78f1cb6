// Asking the server. A failure has a `message` that can be shown, and the `status` of any answer.

import { queryOf } from "./address.js";

const PATIENT_SECONDS = 120; // a large catalogue's first index takes a while

// A page that was opened with a password in its address may not fetch by that address.
const urlOf = (path) => new URL(`api/${path}`, location.origin + location.pathname);

export async function request(path, body, seconds = PATIENT_SECONDS) {
  const sending = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(urlOf(path), { signal: AbortSignal.timeout(1000 * seconds), ...sending })
    .catch(() => Promise.reject(new Error("The pricer does not answer.")));
  return accepted(response);
}

// Only this older way tells how much of a body has gone.
export const send = (path, blob, onProgress) => new Promise((resolve, reject) => {
  const call = new XMLHttpRequest();
  call.open("POST", urlOf(path));
  call.setRequestHeader("Content-Type", "application/octet-stream");
  call.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
  call.onload = () => resolve(new Response(call.response, { status: call.status }));
  call.onerror = () => reject(new Error("The files could not be sent. If one has changed since you chose it, choose it again."));
  call.send(blob);
}).then(accepted);

async function accepted(response) {
  if (response.ok) return response;
  const { reason = `the pricer answered with error ${response.status}` } = await response.json().catch(() => ({}));
  const message = reason[0].toUpperCase() + reason.slice(1).replace(/\.?$/, ".");
  throw Object.assign(new Error(message), { status: response.status });
}

export const ask = async (...how) => (await request(...how)).json();
export const figures = (name, params = {}) => ask(`console/${name}?${queryOf(params)}`);

// Tells the page that what it shows has just changed.
export const reload = () => dispatchEvent(new Event("reload"));

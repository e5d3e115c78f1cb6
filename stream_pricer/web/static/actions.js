// The manager's own decisions: the list of them, and the way to a new one.

import { confirmAction, confirmUndo, newAction } from "./action-form.js";
import { bar, button, card, el } from "./dom.js";
import { clock } from "./formats.js";
import { ask } from "./server.js";
import { exporting, table } from "./table.js";

const STATES = { scheduled: ["To come", "first"], active: ["In force", "good"], ended: ["Ended", "quiet"], undone: ["Undone", "quiet"] };
const isRule = (row) => row.kind !== "undo" && row.kind !== "resume"; // those two have no state to speak of
const ABSENT = { actions: [], may_act: false, why_not: "This pricer takes no actions from the console." };

export const loadActions = () => ask("actions").catch((failure) => (failure.status === 404 ? ABSENT : Promise.reject(failure)));

// She chooses among `scopes`. Each has a `name`, and a `target` of {product}, {group} or {} for the shop.
export const overrule = ({ actions, shop }, scopes) =>
  button("Set your price…", () => newAction({ scopes, today: shop?.today, refusal: !actions.may_act && actions.why_not }), "primary");

export const switching = (actions, kind, text, style) =>
  button(text, () => confirmAction({ kind }, text), style, { disabled: !actions.may_act });

export function actionsCard(title, rows, { may_act: allowed }) {
  const columns = [
    { key: "text", title: "Decision", kind: "text" },
    { key: "state", title: "State", kind: "text", value: (row) => (isRule(row) ? STATES[row.state][0] : null),
      cell: (row) => isRule(row) && el("span.pill", { class: STATES[row.state][1] }, STATES[row.state][0]) },
    { key: "time", title: "When", kind: "text", value: (row) => clock(row.time) },
    { key: "by", title: "By", kind: "text" },
    { title: "", cell: (row) => row.can_undo && allowed && button("Undo", () => confirmUndo(row), "small", { "aria-label": `Undo: ${row.text}` }) },
  ];
  return card(bar(title, exporting("decisions", columns, rows)), el("div", { id: "actions" }, table(columns, rows)));
}

// Those that hold for a product or a group, or will.
export function actionsHere(actions, { id, family, series, group }) {
  const covers = (row) => (row.product ? [id, family, series].includes(row.product) : !row.group || row.group === group);
  const rows = actions.actions.filter((row) => ["active", "scheduled"].includes(row.state) && isRule(row) && covers(row));
  return rows.length > 0 && actionsCard("Your decisions", rows, actions);
}

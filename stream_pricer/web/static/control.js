import { actionsCard, loadActions, overrule, switching } from "./actions.js";
import { to } from "./address.js";
import { card, el, heading, note } from "./dom.js";
import { alertOf, byNextFile } from "./shop.js";

function state(status, actions) {
  const losing = alertOf(status, "losing_money"), [, size] = /by (\d.*?\))\./.exec(losing?.text) ?? [];
  const loss = losing && el("p", `The prices were found to earn less profit than your list prices${size ? `, by ${size}` : ""}.`,
    status.paused && " Before you resume, check that your costs are right and that every sale reaches the pricer.");
  return el("section.card.choice", { id: "switch" },
    el("h2", { class: losing ? "bad" : status.paused && "held" }, status.paused ? (losing ? "Pricing is paused, after a loss" : "Pricing is paused") : "Pricing is on"),
    loss,
    el("p", status.paused ? "The pricer leaves your list prices alone, though your own decisions still hold. When you resume, its prices are judged afresh."
      : "A pause puts you back at list prices, apart from your own decisions. What has been learned is kept, and you can resume at any time."),
    status.paused ? switching(actions, "resume", "Resume pricing", "primary") : switching(actions, "pause", "Pause pricing"));
}

export const control = {
  load: async () => ({ actions: await loadActions() }),
  head: () => heading("Control"),
  body({ status, data }) {
    const { actions } = data;
    const own = status.catalogue && el("section.card.choice", el("h2", "Your own prices"),
      el("p", "Hold prices at list, set a floor or a ceiling, or give a discount between two dates. Do it here for the whole shop, or on the page of a ",
        el("a", { href: to("groups") }, "group"), " or a ", el("a", { href: to("products") }, "product"), "."),
      overrule(data, [{ target: {}, name: "the whole shop" }]));
    return [
      !actions.may_act && el("p.need.held", el("span", actions.why_not)),
      status.files && el("p.need.first", el("span", byNextFile(status)), el("a", { href: to("files") }, "Files")),
      own ? el("div.pair", state(status, actions), own) : state(status, actions),
      actions.actions.length ? actionsCard("Decisions", actions.actions, actions)
        : card("Decisions", note("None yet. Each is listed here with its time and who made it, and can be undone.")),
    ];
  },
};

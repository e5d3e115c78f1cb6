"""What is wrong, in plain words. docs/operations.md says what to do about each."""

from stream_pricer.catalogue.alerts import trade_alerts, zero_costs_alert
from stream_pricer.learning.learner import Learner
from stream_pricer.reporting.guard import proven_loss

ALERTS = (
    "losing_money",
    "other_prices",
    "every_arrival_buys",
    "unknown_products",
    "orders_stopped",
    "choices_and_orders",
    "tenfold_change",
    "list_price_is_ours",
    "zero_costs",
    "late_purchases",
    "choices_stopped",
    "only_purchases",
    "choices_unmatched",
    "misspelt_fields",
    "rejections",
    "unreadable_records",
    "late_quotes",
    "open_quotes_full",
    "refit_failed",
    "norm_bound",
    "prices_at_ceiling",
    "pricers_behind",
    "learner_behind",
    # The host raises these.
    "clock_jumped",
    "not_saving",
    # The leader raises these itself, from what Kafka answers.
    "settings_differ",
    "lag_unknown",
    "journal_untrimmed",
    "data_lost",
    "topic_misconfigured",
    "journal_too_small",
)
_ENOUGH = 50  # events in the last minute, before a share of them means anything
_BEHIND_SECONDS = 20  # longer than a rebalance or a restart takes
_MANY_LATE = 0.1  # of purchases, and so about the share by which demand is understated
_MANY_UNMATCHED = 0.2
_MANY_MISSPELT = 0.02  # of purchases; after the last, the alert ends within some hundreds


def alerts(
    learner: Learner, now: float, behind: dict[str, float], stopped: str | None = None
) -> list[dict[str, str]]:
    """`behind` holds how many seconds of its topic each consumer has yet to finish.

    `stopped` is why the guard has paused, if it has.
    """
    recent = learner.ledger.recent(now)
    join = learner.join
    trainer = learner.trainer
    quotes = max(recent["quotes"], _ENOUGH)
    mismatched = sum(
        recent[f"choice_{name}"]
        for name in ("not_offered", "unknown_quote", "implausible_prices", "ambiguous")
    )
    shares = learner.ledger.shares
    loss = stopped or proven_loss(learner)
    shadowed = shares["shadowed"].above(0.5)
    unmatched = shares["unmatched"].above(_MANY_UNMATCHED)
    misspelt = [
        n for n in ("quantity", "prices") if shares[f"misspelt_{n}"].above(_MANY_MISSPELT, 1)
    ]
    free = learner.ledger.zero_costs.suspects(now)
    found = {
        "zero_costs": free and zero_costs_alert(free),
        "misspelt_fields": misspelt
        and f"Recent choices give their {' and '.join(misspelt)} under another name, which is not "
        'read, so their money is miscounted. Write "quantity": 3, and "prices": {"<id>": 15}.',
        "losing_money": loss
        and loss
        + (
            " The guard has paused to list prices, until `stream-pricer resume`."
            if stopped
            else " `stream-pricer pause` goes back to list prices."
        ),
        "other_prices": learner.ledger.other_prices
        and f"{shares['repriced'].value:.0%} of recent choices report other prices than were "
        "quoted, so no lift is "
        + (
            "measured. They are the list prices: the shop is not showing the quotes."
            if shadowed
            else "measured. Report prices on the same basis as the quotes, such as without tax."
        ),
        "late_purchases": shares["late"].above(_MANY_LATE)
        and f"{shares['late'].value:.0%} of recent purchases came after choices.window and "
        "were not counted, so demand looks weaker than it is. Lengthen choices.window.",
        "every_arrival_buys": learner.ledger.all_buy
        and not learner.only_purchases
        and "Nearly every arrival buys, so they cannot be the shop's visits. Nothing is learned "
        "from them, and no lift is measured. Send every visit, or send a catalogue and orders.",
        "choices_stopped": join.outages.ongoing
        and not (learner.trade.marks.last_order or unmatched)
        and "Quotes are going out but choices have stopped coming in. Nothing is learned from "
        "this stretch. Check the service that reports choices.",
        "only_purchases": learner.only_purchases
        and "Only purchases are being reported, so learning is on hold. Report no-purchases too, "
        'or set choices.silence = "no_purchase".',
        "choices_unmatched": (
            unmatched or mismatched > _MANY_UNMATCHED * max(recent["sampled"], _ENOUGH)
        )
        and (
            f"{shares['unmatched'].value:.0%} of recent choices"
            if unmatched
            else f"{mismatched:,.0f} choices in the last minute"
        )
        + " did not fit their quotes. Check their product_id and quote_id, and that no price is "
        "far above prices.max.",
        "rejections": recent["rejected"] > 0.05 * quotes
        and f"{recent['rejected']:,.0f} messages were rejected in the last minute.",
        "unreadable_records": recent["unreadable"] > 0
        and "Damaged records were skipped in the last minute. The workers' logs name their "
        "offsets. Check the brokers' disks.",
        "late_quotes": recent["late"] > 0.2 * quotes
        and f"{recent['late']:,.0f} quotes in the last minute went out later than "
        "choices.patience. Add pricers, or check the clocks of the machines that send arrivals.",
        "open_quotes_full": recent["choice_no_room"] > 0
        and "Too many quotes are waiting for a choice, so some are left out of learning. Shorten "
        "choices.window, lower learning.sample_rate or raise choices.open_megabytes.",
        "refit_failed": learner.refit_failed
        and "The last refit did not converge. The model before it is still in use.",
        "norm_bound": trainer.model is not None
        and trainer.estimator.at_norm_bound(trainer.model)
        and "The estimate is held back by learning.norm_bound. Raise it, or narrow the price "
        "bounds and the features' ranges.",
        "prices_at_ceiling": recent["at_max"] > 0.9 * max(recent["optimised"], _ENOUGH)
        and "Nearly every price is at its upper bound. Either the bounds are too low, or the "
        "model has not seen demand fall with price.",
        "pricers_behind": behind.get("arrivals", 0) > _BEHIND_SECONDS
        and f"Arrivals have waited {behind['arrivals']:,.0f} s for a quote. The pricers are down "
        "or too few.",
        "learner_behind": max(behind.get("choices", 0), behind.get("journal", 0)) > _BEHIND_SECONDS
        and "The learner is behind on choices, so the model and these figures are out of date.",
    }
    found |= {name: text for name, text in trade_alerts(learner.trade, now).items() if text}
    return [{"name": n, "text": text} for n in ALERTS if isinstance(text := found.get(n), str)]

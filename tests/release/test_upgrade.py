"""What a release stored opens whole, and the services go on from it as the release's did."""

import asyncio
import re
from contextlib import ExitStack

import pytest

from tests.release import contents, corrected, upgrade
from tests.release.compare import FITTED, as_far_as, broken, changes, quote_changes, without
from tests.release.contents import values
from tests.release.deployment import TimedShop
from tests.release.releases import RELEASES, WITH_NUDGE

_PATTERNS = (
    "demo --json",
    # Null from the first new assessment until there are enough runs. test_seeded.py looks for them.
    r"nudge: /api/.*\.(holdout\.(profit|revenue)|model_estimate)\.\w+$",
    r"nudge: .*\.best_sellers\.\d+$",  # products, which other prices make sell otherwise
)
NOT_SHOWN = re.compile("|".join(_PATTERNS))


@pytest.mark.long
@pytest.mark.parametrize("release", RELEASES, ids=str)
async def test_services_open_a_deployment_as_it_was_left_and_carry_on(release, broker, tmp_path):
    """One test, with every policy at once, since services spend most of their time waiting."""
    stored = {policy: release.read(f"{policy}-stored.json") for policy in release.policies}
    with ExitStack() as stack:
        runs = []
        for policy, records in stored.items():
            document = upgrade.deployed(release, policy)
            shop = TimedShop(broker, tmp_path, document, now=records["time"] + 1)
            runs.append(upgrade.carry_on(stack.enter_context(shop), records))
        seen = dict(zip(release.policies, await asyncio.gather(*runs), strict=True))

    found = {}
    for policy, present in seen.items():
        released = release.read(f"{policy}-carried-on.json")
        learns, quoted = _state_changes, quote_changes
        if policy == "nudge":
            learns, quoted = _nudge_changes, corrected.repriced_quote_changes
        found[f"{policy} opens"] = _opening_changes(stored[policy], present["state"])
        found[f"{policy} learns"] = learns(released["state"], present["state"])
        for stage, quotes in released["quotes"].items():
            found[f"{policy} quotes, {stage}"] = quoted(quotes, present["quotes"][stage])
    if release in WITH_NUDGE:
        found["backup"] = _backup_changes(release.folder, tmp_path)
    surface = [line for line in release.read("services-surface.txt") if not NOT_SHOWN.match(line)]
    found["surface"] = broken(surface, set().union(*(run["surface"] for run in seen.values())))
    report = [f"{subject}: {line}" for subject, lines in found.items() for line in lines[:10]]
    assert not report, "\n".join(report)


def _nudge_changes(released, present):
    """All that was stored is shown as it was. What it then trades is at other prices."""
    released = corrected.stored(released)
    found = corrected.lost_keys(released, present)
    printed = released["printed"], present["printed"]
    found += _sheet_changes(*({k: v for k, v in own.items() if k != "explain"} for own in printed))
    found += corrected.explanation_changes(*(own["explain"] for own in printed))
    for name in ("listed", "next prices"):
        found += corrected.list_changes(released[name], present[name])
    expected = {name: released[name] for name in ("stopped", "opened", "orders")}
    expected["learned"] = corrected.traffic(released["learned"])
    expected["periods"] = [*released["periods"][:-1], {}]
    newest = released["periods"][-1]["model"]
    expected["periods"][-1]["model"] = {
        key: newest[key] for key in ("version", "samples", "starts")
    }
    return found + changes(without("refits", expected), present, FITTED)


def _sheet_changes(released, present):
    stored = {name: value for name, value in released.items() if name != "prices"}
    return corrected.list_changes(released["prices"], present["prices"]) + changes(stored, present)


def _backup_changes(*folders):
    released, present = (contents.archive(folder / "nudge.backup") for folder in folders)
    # The embedded broker's end offsets fell short when it was recorded, by the last batch.
    assert dict(released.pop("arrivals")).keys() == dict(present["arrivals"]).keys()
    corrected.without_daily_holdout(released["table"])
    present["table"] = as_far_as(released["table"], present["table"])
    return changes(released, present, FITTED)


def _opening_changes(stored, state):
    """Against the last report of the learner that wrote the records."""
    (left,) = values(stored, "status")
    kept = ("samples", "open_quotes", "model", "pinned", "paused", "holdout", "totals")
    expected = without("time", {name: left[name] for name in kept if name in left})
    if left["policy"] == "nudge":
        expected = corrected.stored(expected)
    found = changes(expected, state["opened"])
    if left["pinned"]:
        (pin,) = (record for record in values(stored, "control") if record["kind"] == "pin")
        found += changes(without("time", pin["model"]), state["in use"], tolerance=0)
    return found


def _state_changes(released, present):
    assert released["opened"]["open_quotes"] > released["learned"]["open_quotes"] == 0
    # A journal that is fetched in more pieces takes more refits to reach the same model.
    expected = without("refits", released)
    # Warnings may be added, so more quotes may carry one.
    fewer = present["learned"]["counts"]["warned"] < expected["learned"]["counts"].pop("warned")
    return ["fewer quotes have warnings"] * fewer + changes(expected, present, FITTED)


@pytest.mark.parametrize("release", WITH_NUDGE, ids=str)
async def test_a_restored_backup_has_the_same_products_money_and_models(release, broker, tmp_path):
    now = release.read("nudge-stored.json")["time"]
    with TimedShop(broker, tmp_path, upgrade.deployed(release, "nudge"), now=now) as shop:
        present = await upgrade.restored(shop, release.folder / "nudge.backup")
    assert not _sheet_changes(release.read("backup-restored.json"), present)

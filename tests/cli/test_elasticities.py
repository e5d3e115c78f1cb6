"""What `models show` and `explain` print under nudge."""

import re

import pytest

from stream_pricer.cli.explain import print_price_list
from stream_pricer.cli.models import print_elasticities
from stream_pricer.simulation.shops import DAILY_SHOPS
from stream_pricer.stored.parameters import Model
from tests.support.store import Store


@pytest.fixture(scope="module")
def store():
    return Store(DAILY_SHOPS["crossed"](0)).trade(4_000, per_day=500)


def table(printed, first):
    lines = printed[printed.index(first) :].partition("\n\n")[0].splitlines()
    head, *rows = (re.split("  +", line) for line in lines)
    return [dict(zip(head, row, strict=True)) for row in rows]


def test_a_model_shows_both_elasticities_and_one_row_for_groups_tested_as_one(store, capsys):
    model = Model.from_fields(store.pricer.parameters)
    print_elasticities(model)
    printed = capsys.readouterr().out
    (row,) = table(printed, "group  ")
    group = model.groups["cables"]
    assert row["group"] == "cables and 7 more"
    assert row["lasting"] == f"{group.elasticity.mean:.2f}"
    assert row["passing"] == f"{group.passing_elasticity.mean:.2f}"
    assert "Tested as one: cables, toys, kitchen" in printed
    assert f"which goes {model.run.plan.step:.0%} of the way" in " ".join(printed.split())


def test_an_explanation_shows_both_elasticities_of_each_product(store, capsys):
    result = store.pricer.explain({"id": "any", "products": store.catalogue()[:2]})
    print_price_list(result)
    rows = table(capsys.readouterr().out, "product  ")
    assert [(row["product"], row["lasting"], row["passing"]) for row in rows] == [
        (own["id"], f"{own['elasticity']:.2f}", f"{own['passing_elasticity']:.2f}")
        for own in result["products"]
    ]

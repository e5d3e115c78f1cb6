"""The schemas against what the readers accept. test_loop.py holds them to what is emitted."""

import json
import random

import jsonschema
import pytest
import yaml

from harness.shop import ROOT
from stream_pricer import LocalPricer
from stream_pricer.kafka.admin.topics import Topics
from stream_pricer.pricing.lookup import are_ids
from stream_pricer.simulation.shops import DAILY_SHOPS
from tests.support.examples import mutated, settings
from tests.support.store import Clock, Store
from tests.support.till import Till

SCHEMAS = {
    path.stem: json.loads(path.read_text()) for path in (ROOT / "docs" / "schemas").glob("*.json")
}
# What depends on the settings or on two fields at once, which a schema cannot say.
BEYOND_A_SCHEMA = (".features", "context.", "is above", "is below", "is repeated")


@pytest.mark.parametrize("name", SCHEMAS)
def test_each_schema_is_valid_and_so_is_its_example(name):
    jsonschema.Draft7Validator.check_schema(SCHEMAS[name])
    jsonschema.validate(SCHEMAS[name]["examples"][0], SCHEMAS[name])


@pytest.mark.parametrize("name", ["arrival", "choice"])
def test_a_schema_accepts_just_what_the_pricer_does(name):
    rng, pricer, verdicts = random.Random(0), LocalPricer(settings(), Clock()), set()
    validator, (example,) = jsonschema.Draft7Validator(SCHEMAS[name]), SCHEMAS[name]["examples"]
    example = example | ({"prices": {"loft-9": 99}} if name == "choice" else {})
    for _ in range(1000):
        message = mutated(example, rng)
        if any(word in json.dumps(message) for word in ("NaN", "Infinity", "\\ud800", "0" * 99)):
            continue  # not JSON that every parser reads alike
        answers = pricer.quote([message]) if name == "arrival" else pricer.observe([message])
        reason = answers[0].get("reason", "") if answers else ""
        if reason.startswith("products[0]: must be an object") and are_ids(message["products"]):
            continue  # ids depend on the policy
        if not (any(part in reason for part in BEYOND_A_SCHEMA) or "not 1e+16" in reason):
            assert validator.is_valid(message) == (not reason), (message, reason)
            verdicts.add(not reason)
    assert verdicts == {True, False}


def test_the_examples_of_a_product_and_an_order_are_taken():
    till = Till(SCHEMAS["product"]["examples"])
    till.record(*SCHEMAS["order"]["examples"])
    assert till.totals == (1, 27.95, 16.95)


def closed(schema):
    """With no property allowed that it does not describe."""
    if not isinstance(schema, dict):
        return schema
    shut = {"additionalProperties": False} if "properties" in schema else {}
    return shut | {key: closed(inner) for key, inner in schema.items()}


def test_the_schema_of_elasticities_describes_every_field_of_every_model_in_a_run():
    store = Store(DAILY_SHOPS["crossed"](0))
    models = [store.trade(500, per_day=500).pricer.parameters for _ in range(9)]
    for model in filter(None, models):
        jsonschema.validate({"format": 1} | model, closed(SCHEMAS["elasticities"]))
    assert any(model and model["run"]["former"] for model in models)
    assert models[-1]["groups"]["toys"]["tested_with"] == "cables"
    assert models[-1]["groups"]["toys"]["passing_elasticity"]


def test_the_asyncapi_document_names_the_real_topics_and_every_schema():
    document, topics = yaml.safe_load((ROOT / "docs" / "asyncapi.yaml").read_text()), Topics("shop")
    channels = document["channels"].values()
    public = {
        topics.arrivals,
        topics.choices,
        topics.quotes,
        topics.rejected,
        topics.parameters.topic,
        topics.products,
        topics.orders,
        topics.prices.topic,
    }
    assert {channel["address"].format(name="shop") for channel in channels} == public
    payloads = {m["payload"]["$ref"] for channel in channels for m in channel["messages"].values()}
    assert payloads == {f"schemas/{name}.json" for name in SCHEMAS}
    used = {operation["channel"]["$ref"] for operation in document["operations"].values()}
    assert used == {f"#/channels/{name}" for name in document["channels"]}

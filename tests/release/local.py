"""What the stream_pricer on the path does with no broker: its quotes, regret and surface.

The release runs this file too, so it asks of each only what that release had.
"""

import argparse
import dataclasses
import inspect
import json
import pkgutil
import sys
import tempfile
from contextlib import chdir, suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np

import stream_pricer
from stream_pricer import LocalPricer, SettingsError
from stream_pricer.settings import load_settings, settings_from
from tests.release import seeded
from tests.release.commands import command
from tests.release.compare import keys
from tests.release.examples import EVERY_RULE, POLICIES, arrival, choice, document, write_sales_log
from tests.release.releases import BY_COMMIT

RULES = {
    "no model": {},
    "bounds and costs": {},
    "cents": {"step": 0.01},
    "ladder": {"step": 5, "ending": 4.99},
    "band": {"band": 0.1},
    "holdout": {"holdout": 0.4},
    "every rule": EVERY_RULE,
}
SIMULATIONS = [
    "--arrivals 1500",
    "--policy both --seeds 2 --first-seed 1 --arrivals 1500",
    "--policy both --market cube(4,3) --seeds 2 --arrivals 1500",
    "--policy both --market uninformative --arrivals 1000",
    "--policy both --half-life 100 --shift 500 1.5 --segments 0.7 1.3 --arrivals 1000",
]
NUDGE_SIMULATIONS = [
    "--policy nudge --market hotel --arrivals 4000 --per-day 500 --holdout 0.2",
    "--policy nudge --market substitutes --arrivals 3000 --per-day 500",
]
# Beside each `__all__`, what the released producers import.
PRODUCERS_IMPORTS = [
    "stream_pricer.history.sales_log:read_log",
    "stream_pricer.model.sets:Floats",
    "stream_pricer.simulation.logged:market_for",
    "stream_pricer.simulation.markets:feature_values",
    "stream_pricer.model.sets:Sets",
]
SPELLINGS = {
    "policy": [*POLICIES, "nudge"],
    "features": [3],
    "broker": ["one:9092,two:9093"],
    "choices.window": [90, "500ms", "45s", "30m", "2h", "1d"],
    "choices.silence": ["ignore", "no_purchase"],
    "learning.sensitivity": ["all", "none", ["size"]],
    "kafka.security_protocol": ["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"],
    "kafka.sasl_mechanism": ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"],
    "prices.hold": [90, "6h", "7d"],
    "prices.change_at": [4, "04:30"],
    "prices.timezone": ["Europe/Berlin"],
    "log.level": ["debug", "info", "warning", "error"],
    "log.format": ["text", "json"],
}


def quotes(release):
    return {
        f"{policy}, {name}": _quotes(
            document(policy, None if name == "no model" else release, **rules)
        )
        for policy in POLICIES
        for name, rules in RULES.items()
    }


def _quotes(settings):
    """Nothing is observed, so the model stays as start.json gives it."""
    pricer = LocalPricer(settings_from(settings), clock=lambda: 0.0)
    pricer.quote(map(arrival, range(100, 200)))  # on to where M3P both explores and exploits
    return pricer.quote(map(arrival, range(21)))


def started(release):
    """The model that the files from `fit --write` start with."""
    return LocalPricer.from_toml(release.folder / "pricer.toml", clock=lambda: 0.0).parameters


def simulations(release):
    return SIMULATIONS + NUDGE_SIMULATIONS * ("nudge" in release.policies)


def regret(flags):
    return json.loads(command("simulate", *flags.split(), "--json"))


def surface(release):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_sales_log(Path("sales.csv"))
        commands = _commands(_parser(), "stream-pricer")
        parts = (names(), commands, _settings(release), _messages(release), _producers(release))
        return sorted({line for part in parts for line in part})


def names():
    modules = (stream_pricer, stream_pricer.settings)
    exported = [f"{module.__name__}:{name}" for module in modules for name in module.__all__]
    for name in exported + PRODUCERS_IMPORTS:
        with suppress(ImportError, AttributeError):
            thing = pkgutil.resolve_name(name)
            yield name
            if inspect.isfunction(thing):
                yield from _signature(name, thing)
            elif name in exported and inspect.isclass(thing):
                yield from _class(name, thing)
    yield from (f"Rejected().{name}" for name in vars(stream_pricer.Rejected("why")))


def _class(name, kind):
    yield from (f"{name} is a {base.__name__}" for base in kind.__mro__[1:-1])
    if inspect.isfunction(kind.__init__):
        yield from _signature(name, kind)
    for member in dir(kind):
        ours = not hasattr(Exception, member) and not member.startswith("_")
        if ours or member in ("__aenter__", "__aexit__"):
            yield f"{name}.{member}"
            if callable(method := getattr(kind, member)) and inspect.isroutine(method):
                yield from _signature(f"{name}.{member}", method)


def _signature(name, function):
    yield name
    yield f"{name} is {'async' if inspect.iscoroutinefunction(function) else 'not async'}"
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"{name} takes {parameter.name} in place {place}"
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"{name} takes {parameter.name} by name"
            if parameter.default is parameter.empty:
                yield f"{name} requires {parameter.name}"
            elif isinstance(parameter.default, int | float | str):
                yield f"{name} has {parameter.name}={parameter.default!r}"


def _parser():
    with patch.object(argparse.ArgumentParser, "print_help", autospec=True) as print_help:
        command("--help")
    return print_help.call_args.args[0]


def _commands(parser, name):
    yield name
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, child in action.choices.items():
                yield from _commands(child, f"{name} {word}")
        elif action.help != argparse.SUPPRESS:
            for flag in action.option_strings or [f"<{action.dest}>"]:
                yield f"{name} {flag} takes {1 if action.nargs is None else action.nargs}"
                yield from (f"{name} {flag} {value}" for value in action.choices or ())
                if action.required:
                    yield f"{name} requires {flag}"


def _settings(release):
    """The least that a file may say is part of the surface too: it has to load."""
    least = {key: document("m3p")[key] for key in ("name", "features", "prices")}
    command("init")
    for given in ({}, *({"policy": policy} for policy in release.policies[1:])):
        nudge = given.get("policy") == "nudge"
        settings = settings_from(least | given | ({"prices": {}} if nudge else {}))
        subject = f"under {given.get('policy', 'no policy')}"
        for key, value in _leaves(settings):
            yield f"setting {key}" + f", {subject}, is {value!r}" * (key != "features")
            variable = f"STREAM_PRICER_{key.upper().replace('.', '_')}"
            if _is_read(variable):
                yield f"variable {variable}"
        for name in ("sample_rate", "min_sensitivity"):
            yield f"setting learning.{name}, {subject}, comes to {getattr(settings, name)!r}"
    secrets = {"kafka.username": "user", "kafka.password": "word"}
    for key, values in SPELLINGS.items():
        for value in values:
            with suppress(SettingsError):
                read = dict(_leaves(settings_from(least, secrets | {key: value})))[key]
                yield f"setting {key} reads {value!r}" + f" as {read!r}" * (key != "features")


def _leaves(settings):
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        if dataclasses.is_dataclass(value) and field.name != "features":
            yield from ((f"{field.name}.{key}", leaf) for key, leaf in _leaves(value))
        else:
            yield field.name, value


def _is_read(variable):
    """Whether it changes the settings, or else is refused for its value and not for its name."""
    try:
        changed = load_settings("pricer.toml", environment={variable: "17"})
    except SettingsError as error:
        return "is not a setting" not in str(error)
    return changed != load_settings("pricer.toml", environment={})


def _messages(release):
    """The seeded runs hold the keys that LocalPricer has under nudge."""
    for policy in POLICIES:
        settings = settings_from(document(policy, release, holdout=0.5))
        pricer = LocalPricer(settings, clock=lambda: 1e9)
        for first in range(0, 300, 100):
            made = pricer.quote(map(arrival, range(first, first + 100)))
            pricer.observe(map(choice, made))
        for name, value in {
            "quote": made,
            "quote, rejected": pricer.quote([{"id": "empty"}] * 5),
            "observe": pricer.observe([{"arrival_id": "a0"}]),
            "parameters": pricer.parameters,
            "explain": pricer.explain(arrival(1)),
            "status": pricer.status(),
        }.items():
            yield from keys(f"{policy}: LocalPricer.{name}", value)
    yield from keys("fit --json", json.loads(command("fit", "sales.csv", "--json")))


def _producers(release):
    """The calls that the released producers make, and what they read from the results."""
    read_log, _, market_for, feature_values = map(pkgutil.resolve_name, PRODUCERS_IMPORTS[:4])
    settings = settings_from(document("m3p", release))
    log = read_log("sales.csv", features=settings.features)
    samples, row = log.samples, log.samples.sets.starts[1]
    yield (
        f"a log of {len(samples)} arrivals has in rows {row} to {samples.sets.ends[1]} "
        f"{log.product_ids[row]} at {samples.prices[row]}, with "
        f"{feature_values(log.features, samples.x)[row]}; {samples.chosen[1]} was chosen"
    )
    for path in (None, "sales.csv"):
        market = market_for(settings, path, 0, None)
        x, sets = market.draw(np.random.default_rng(0), 1)
        (message,) = market.messages(market.arrivals(["a"], x, sets))
        assert len(x @ market.theta) == len(x @ market.gamma) == len(message["products"])
        yield from keys(f"an arrival of the market from {path}", message)


def observe(release):
    """By the name of the file that keeps it. The saves go straight into the release's folder."""
    files = {
        "quotes.json": quotes(release),
        "started.json": started(release),
        "regret.json": {flags: regret(flags) for flags in simulations(release)},
        "surface.txt": surface(release),
    }
    for name, run in seeded.runs_of(release).items():
        path = release.folder / f"{name}.saved"
        files[f"{name}-run.json"] = traded = seeded.trade(run, path)
        files[f"{name}-loaded.json"] = seeded.carry_on(run, path, traded["time"])
    if "nudge" in release.policies:
        time = release.read("nudge-stored.json")["time"]
        backup = release.folder / "nudge.backup"
        files["backup-loaded.json"] = seeded.carry_on(seeded.BACKED_UP, backup, time)
    return files


if __name__ == "__main__":
    print(json.dumps(observe(BY_COMMIT[sys.argv[1]])))

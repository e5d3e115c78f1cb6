import json
import logging
import re
import socket

import pytest

from harness.forking import run_forked
from stream_pricer import logs
from stream_pricer.cli.main import main
from stream_pricer.processes import reserved_port
from stream_pricer.settings import load_settings
from stream_pricer.settings.schema import Log
from stream_pricer.simulation.shops import DAILY_SHOPS

COMMANDS = (
    "demo init dev-broker run customers simulate fit status models explain pause resume reset"
    " prices report backup restore check"
)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refused(*arguments, status):
    done = run_forked(arguments)
    assert (done.returncode, done.stdout) == (status, "")
    (sentence,) = done.stderr.splitlines()
    return sentence


@pytest.mark.parametrize("command", COMMANDS.split())
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: stream-pricer {command}" in capsys.readouterr().out


def test_init_writes_settings_that_load_and_never_overwrites_unasked(capsys):
    assert main(["init", "--name", "lets", "--market", "cube(4,2)"]) == 0
    assert main(["init"]) == 2
    assert "exists; --force" in capsys.readouterr().err
    assert (load_settings("pricer.toml").name, load_settings("pricer.toml").features.d) == (
        "lets",
        4,
    )


def test_init_for_nudge_needs_no_features_and_shows_where_tax_and_returns_go(tmp_path):
    assert main(["init", "--policy", "nudge"]) == 0
    file = tmp_path / "pricer.toml"
    assert not load_settings(file).features.named
    text = file.read_text().replace("tax_rate = 0", "tax_rate = 0.2")
    text = text.replace("max_move = 0.15", "max_move = 0.05")
    file.write_text(text.replace("return_cost = 0", "return_cost = 3"))
    settings = load_settings(file)
    assert (settings.prices.tax_rate, settings.orders.return_cost) == (0.2, 3)
    assert settings.prices.max_move == 0.05


@pytest.mark.parametrize(
    ("flags", "holdout", "said"),
    [([], 0.1, "it changes prices at once"), (["--holdout", "1"], 1, "it is a dry run")],
)
def test_init_says_whether_what_it_wrote_changes_prices(capsys, flags, holdout, said):
    assert main(["init", "--policy", "nudge", *flags]) == 0
    assert load_settings("pricer.toml").prices.holdout == holdout
    assert said in capsys.readouterr().out


def test_the_help_of_simulate_names_every_shop_whose_days_differ(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["simulate", "--help"])
    words = set(re.findall(r"\w+", capsys.readouterr().out))
    assert {name.removesuffix("_well_priced") for name in DAILY_SHOPS} | {"_well_priced"} <= words


def test_simulate_prints_json_and_draws_the_curves(capsys, tmp_path):
    main(
        [
            "simulate",
            "--market",
            "cube(3,2)",
            "--policy",
            "both",
            "--arrivals",
            "2000",
            "--seeds",
            "2",
            "--json",
            "--plot",
            "r.png",
        ]
    )
    m3p, thompson = json.loads(capsys.readouterr().out)
    assert 0 < thompson["regret"] < m3p["regret"]
    assert m3p["regret"] == pytest.approx(m3p["clairvoyant_revenue"] - m3p["revenue"])
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "sentence"),
    [
        ("run", "pricer.toml does not exist; `stream-pricer init` writes one"),
        ("simulate --market stay", "did you mean 'stays'?"),
        ("demo --policy nudge --market waiting", "use `simulate`"),
        ("fit nothing.csv", "cannot read nothing.csv"),
    ],
)
def test_a_mistake_is_one_sentence(arguments, sentence):
    assert sentence in refused(*arguments.split(), status=2)


@pytest.mark.parametrize("command", ["run", "run --role pricer", "status", "customers"])
def test_an_unreachable_broker_is_one_sentence(command):
    main(["init"])
    assert "nothing is listening" in refused(
        *command.split(), "--broker", f"127.0.0.1:{reserved_port()}", status=1
    )


def test_a_server_that_never_answers_is_given_up_on():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert "no answer" in refused(
            "demo", "--json", "--broker", f"127.0.0.1:{silent.getsockname()[1]}", status=1
        )


@pytest.mark.parametrize("form", ["text", "json"])
def test_users_text_cannot_break_a_log_line(form, capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    logs.configure("pricer", Log(format=form))
    logging.getLogger("stream_pricer").info("id %s", "a\nb\x1b[31m")
    (line,) = capsys.readouterr().err.splitlines()
    assert (json.loads(line)["message"] if form == "json" else line).endswith(r"id a\nb\x1b[31m")

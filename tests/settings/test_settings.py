import re
import tomllib

import pytest

from stream_pricer.errors import SettingsError
from stream_pricer.settings import load_settings, settings_from
from stream_pricer.settings.template import EXAMPLE, render
from tests.support.examples import settings


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "pricer.toml"
    path.write_text(render(EXAMPLE | {"partitions": 2, "broker": "file:1"}), encoding="utf-8")
    return path


def test_the_environment_overrides_the_file_and_flags_override_both(config):
    environment = {
        "STREAM_PRICER_PARTITIONS": "8",
        "STREAM_PRICER_BROKER": "environment:1",
        "STREAM_PRICER_PRICES__MAX": "500",
        "STREAM_PRICER_CHOICES_WINDOW": "2h",
        "STREAM_PRICER_SERVICE_HOST": "set by Kubernetes",
    }
    loaded = load_settings(config, {"broker": "flag:1", "policy": None}, environment)
    assert (loaded.partitions, loaded.broker, loaded.policy) == (8, "flag:1", "m3p")
    assert (loaded.prices.max, loaded.choices.window) == (500, 7200)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"polcy": "m3p"}, "did you mean 'policy'"),
        ({"choices": {"windw": "1m"}}, "did you mean 'choices.window'"),
        ({"half_life": 5}, "It goes under [learning]"),
        ({"policy": "greedy"}, 'policy must be "m3p" or "thompson"'),
        ({"name": "my shop"}, "name must be letters"),
        ({"partitions": 0}, "partitions must be a whole number from 1"),
        ({"broker": "localhost"}, "broker must be HOST:PORT"),
        ({"prices": {"min": 500}}, "prices.min (500) is above prices.max (400)"),
        ({"prices": {"max": float("nan")}}, "prices.max must be a number"),
        ({"prices": {"step": 1000, "ending": 1}}, "leave no price"),
        ({"choices": {"window": "soon"}}, "choices.window must be a duration"),
        ({"features": {"size": {"min": 1, "mx": 2}}}, "did you mean 'max'"),
        ({"features": {"kind": ["a", " A"]}}, "lists a level twice"),
        ({"features": {"intercept": "bool"}}, "cannot be named 'intercept'"),
        ({"learning": {"sensitivity": ["sizes"]}}, "did you mean 'size'"),
    ],
)
def test_a_wrong_setting_is_named(changes, message):
    with pytest.raises(SettingsError, match=re.escape(message)):
        settings(**changes)


def test_only_name_features_and_bounds_are_required():
    assert (
        settings_from({"name": "a", "features": 3, "prices": {"min": 0, "max": 1}}).policy == "m3p"
    )
    with pytest.raises(SettingsError, match=r"prices\.max is required"):
        settings_from({"name": "a", "features": 3, "prices": {"min": 0}})


def test_a_misspelt_variable_is_an_error(config):
    with pytest.raises(SettingsError, match="did you mean 'STREAM_PRICER_POLICY'"):
        load_settings(config, environment={"STREAM_PRICER_POLCY": "thompson"})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(config, encoding):
    clean = load_settings(config)
    config.write_bytes(config.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert load_settings(config) == clean


def test_secrets_stay_out_of_reprs_and_errors():
    assert "hunter2" not in repr(settings(kafka={"password": "hunter2", "key_password": "hunter2"}))
    with pytest.raises(SettingsError) as error:
        settings(kafka={"password": 123456})
    assert "123456" not in str(error.value)


@pytest.mark.parametrize(
    ("step", "ending", "rung"),
    [(0.01, 0.99, 117.99), (None, 80, 180), (1, 99, 199), (0.1, 0.09, 117.29), (5, 5, 120)],
)
def test_a_step_never_cancels_the_ending(step, ending, rung):
    given = {"min": 1, "max": 500, "ending": ending} | ({"step": step} if step else {})
    assert settings(prices=given).prices.ladder.above(117.2) == pytest.approx(rung)


def test_every_commented_example_in_the_template_is_a_valid_setting():
    text = re.sub(r"^# (\w+ = )", r"\1", render(EXAMPLE), flags=re.MULTILINE)
    assert settings_from(tomllib.loads(text)).prices.ending == 0.99


@pytest.mark.parametrize("features", [7, {"größe (m²)": ['a "b"', "c\\d", "😀"]}])
def test_the_template_writes_any_features(features):
    assert tomllib.loads(render(EXAMPLE | {"features": features}))["features"] == features

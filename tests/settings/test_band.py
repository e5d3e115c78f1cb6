import pytest

from stream_pricer.errors import SettingsError
from stream_pricer.settings import load_settings


@pytest.fixture
def load(tmp_path):
    def load(line="", **variables):
        path = tmp_path / "pricer.toml"
        path.write_text(f'name = "a"\npolicy = "nudge"\n[prices]\n{line}', encoding="utf-8")
        environment = {f"STREAM_PRICER_PRICES__{k}": v for k, v in variables.items()}
        return load_settings(path, environment=environment).prices

    return load


@pytest.mark.parametrize(
    ("text", "reach"),
    [("0.3", (0.3, 0.3)), ("{ down = 0.5, up = 0.2 }", (0.5, 0.2)), ("{up=3,down=0}", (0, 3))],
)
def test_a_band_is_one_share_or_one_each_way(load, text, reach):
    assert load(f"band = {text}").reach == reach
    assert load("band = 0.1", BAND=text).reach == reach
    assert load("band = { down = 0.1, up = 0.1 }", BAND=text).reach == reach


@pytest.mark.parametrize(
    "text",
    [
        *("1.5", "-0.1", "true", "[0.5, 0.2]", "{ down = 0.5 }", "{ down = -0.5, up = 0.2 }"),
        *("{ down = 0.5, up = 20 }", "{ down = 0.5, up = nan }", "{ down = 0, up = 0, mid = 0 }"),
    ],
)
def test_a_wrong_band_is_refused_with_an_example(load, text):
    for line, variables in ((f"band = {text}", {}), ("", {"BAND": text})):
        with pytest.raises(SettingsError, match=r"must be .* \{ down = 0.5, up = 0.2 \}"):
            load(line, **variables)


def test_prices_go_below_cost_only_if_that_is_asked_for(load):
    assert not load().below_cost
    assert load("below_cost = true").below_cost and load(BELOW_COST="yes").below_cost
    with pytest.raises(SettingsError, match=r"prices\.below_cost must be"):
        load('below_cost = "sometimes"')

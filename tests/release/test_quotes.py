"""The same settings, models and arrivals give the released quotes, and seeds the same regret."""

import pytest

from tests.release import local
from tests.release.compare import changes, quote_changes, recorded

QUOTES, REGRET = recorded("quotes.json"), recorded("regret.json")


@pytest.mark.parametrize("case", QUOTES)
def test_quotes_are_those_of_the_release(case):
    assert not quote_changes(QUOTES[case], local.quotes(case))


@pytest.mark.parametrize("flags", REGRET)
def test_regret_is_that_of_the_release(flags):
    assert not changes(REGRET[flags], local.regret(flags), tolerance=1e-6)


@pytest.mark.parametrize(
    ("change", "passes"),
    [
        ({"valid_until": 5.0, "warnings": ["new", "old"]}, True),
        ({"prices": {"p": 101.23456790}, "id": "s-2"}, True),
        ({"prices": {"p": 101.2346}, "id": "s-2"}, False),
        ({"prices": {}}, False),
        ({"id": "s-2"}, False),
        ({"phase": "explore"}, False),
        ({"warnings": ["new"]}, False),
    ],
)
def test_only_additions_and_a_last_digit_pass(change, passes):
    quote = {"id": "s-1", "phase": "exploit", "prices": {"p": 101.23456789}, "warnings": ["old"]}
    assert (not quote_changes([quote], [quote | change])) == passes

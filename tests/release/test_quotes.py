"""The same settings, models and arrivals give the released quotes, and seeds the same regret."""

from base64 import b64encode

import numpy as np
import pytest

from tests.release import local
from tests.release.compare import FITTED, changes, quote_changes
from tests.release.corrected import lost_keys
from tests.release.releases import RELEASES

REGRET = {release: release.read("regret.json") for release in RELEASES}


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_quotes_are_those_of_the_release(release):
    present = local.quotes(release)
    for case, released in release.read("quotes.json").items():
        assert not quote_changes(released, present[case]), case


@pytest.mark.parametrize("flags", sorted(set().union(*REGRET.values())))
def test_regret_is_that_of_every_release_and_under_nudge_has_its_keys(flags):
    releases = [release for release in RELEASES if flags in REGRET[release]]
    present = local.regret(flags)
    for release in releases:
        released = REGRET[release][flags]
        if flags in local.NUDGE_SIMULATIONS:
            assert not lost_keys(released, present), release
        else:
            assert not changes(released, present, FITTED), release


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_the_files_that_fit_wrote_give_their_model(release):
    assert not changes(release.read("started.json"), local.started(release), FITTED)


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


@pytest.mark.parametrize(
    ("doubles", "passes"), [([1.0, 2.000000001], True), ([1.0, 2.001], False), ([1.0], False)]
)
def test_packed_arrays_are_compared_as_numbers(doubles, passes):
    released, present = (b64encode(np.array(a, "<f8")).decode() for a in ([1.0, 2.0], doubles))
    assert (not changes(released, present)) == passes

import pytest

from stream_pricer.core.versions import highest_by, rest_after


@pytest.mark.parametrize("restored_at", [0, 10, 20_000, 100_000])
def test_no_leader_outruns_the_bound_that_a_restore_numbers_from(restored_at):
    age = restored_at
    first = highest_by(age) + 1 if age else 1
    age += 10 * bool(age)  # it takes a moment to start the services
    for version in range(first, first + 15_000):
        age += 1e-3  # no refit is quicker
        assert version <= highest_by(age)
        age += rest_after(version)

"""How fast models' versions can grow, which bounds those that a backup has missed."""

import math

# A mature deployment makes versions less often, so that each is kept for longer.
_VERSIONS_A_SECOND_OF_REST = 2_000
_LONGEST_REST_SECONDS = 5.0


def rest_after(version: int) -> float:
    """The seconds before the next may be published."""
    return min(version / _VERSIONS_A_SECOND_OF_REST, _LONGEST_REST_SECONDS)


def highest_by(age: float) -> int:
    """That a deployment can have reached, that many seconds after its founding."""
    growing = min(max(age, 0), _VERSIONS_A_SECOND_OF_REST * _LONGEST_REST_SECONDS**2 / 2)
    early = math.sqrt(2 * _VERSIONS_A_SECOND_OF_REST * growing)
    return math.ceil(early + max(age - growing, 0) / _LONGEST_REST_SECONDS) + 1

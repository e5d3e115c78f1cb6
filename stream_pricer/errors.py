"""Errors that carry a sentence meant for the user."""

from collections.abc import Iterable
from difflib import get_close_matches


class PricerError(Exception):
    """Something that the user can put right. The command line prints it with no traceback."""


class SettingsError(PricerError, ValueError):
    """A setting is missing, unknown, out of range, or at odds with stored state."""


class BrokerError(PricerError):
    """The broker cannot be reached, or refuses what the pricer needs."""


class DataError(PricerError):
    """The folder that holds a shop's data cannot be read or written."""


class LogError(PricerError, ValueError):
    """A sales log is broken or ambiguous. The message gives the row and the column."""


class Rejected(PricerError, ValueError):
    """A message is invalid. `reason` names the field and what is wrong with it."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class TooLarge(Rejected):
    """A message has more bytes than can be taken, so sending it again will not help."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a sentence that offers the known word nearest to `word`, if one is near."""
    nearest = get_close_matches(word, list(known), n=1, cutoff=0.6)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""

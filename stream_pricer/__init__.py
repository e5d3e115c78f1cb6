"""Sets a shop's prices and learns from what customers buy, in one process or on Kafka."""

from importlib import import_module
from typing import TYPE_CHECKING

from stream_pricer.errors import BrokerError, PricerError, Rejected, SettingsError

if TYPE_CHECKING:
    from stream_pricer.client import Client, Quote
    from stream_pricer.local import LocalPricer

__all__ = [
    "BrokerError",
    "Client",
    "LocalPricer",
    "PricerError",
    "Quote",
    "Rejected",
    "SettingsError",
]

# Imported on first use: LocalPricer needs no Kafka client, and the command line must limit
# BLAS to one thread before numpy loads.
_HOMES = {"Client": "client", "Quote": "client", "LocalPricer": "local"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

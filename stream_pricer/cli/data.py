"""Where a shop with no broker keeps its data."""

import os
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

from stream_pricer.errors import PricerError
from stream_pricer.settings import Settings, load_settings, settings_from
from stream_pricer.settings.load import from_environment
from stream_pricer.standalone.database import has_data

_WITH_NO_FILE = {"name": "shop", "policy": "nudge", "prices.step": 0.01}


def missing_settings(options: Namespace) -> Path | None:
    """Where the settings would be, if no file is named and none is there."""
    return None if options.config or os.path.lexists("pricer.toml") else Path("pricer.toml")


def shop_settings(options: Namespace, flags: Mapping[str, object] | None = None) -> Settings:
    """Those of the file, or the defaults of `nudge` if none is named and none is there."""
    if not missing_settings(options):
        return load_settings(options.config or "pricer.toml", flags)
    return settings_from(_WITH_NO_FILE | from_environment(os.environ), flags)


def chosen_folder(options: Namespace) -> Path | None:
    """The data that a command is to use, or None for Kafka."""
    if options.data and options.broker:
        raise PricerError("give --data or --broker, and not both")
    if options.broker:
        return None
    folder = data_folder(options, shop_settings(options))
    return folder if options.data or has_data(folder) else None


def data_folder(options: Namespace, settings: Settings) -> Path:
    if options.data:
        return Path(options.data)
    return Path(options.config or "pricer.toml").parent / f"{settings.name}.data"

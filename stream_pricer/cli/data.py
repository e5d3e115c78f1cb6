"""Where a shop with no broker keeps its data."""

import os
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

from stream_pricer.settings import Settings, load_settings, settings_from
from stream_pricer.settings.load import from_environment

_WITH_NO_FILE = {"name": "shop", "policy": "nudge", "prices.step": 0.01}


def shop_settings(options: Namespace, flags: Mapping[str, object] | None = None) -> Settings:
    """Those of the file, or the defaults of `nudge` if none is named and none is there."""
    if options.config or os.path.lexists("pricer.toml"):
        return load_settings(options.config or "pricer.toml", flags)
    return settings_from(_WITH_NO_FILE | from_environment(os.environ), flags)


def data_folder(options: Namespace, settings: Settings) -> Path:
    if options.data:
        return Path(options.data)
    return Path(options.config or "pricer.toml").parent / f"{settings.name}.data"

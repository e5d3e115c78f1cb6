"""Where a shop with no broker keeps its data."""

from argparse import Namespace
from pathlib import Path

from stream_pricer.settings import Settings


def data_folder(options: Namespace, settings: Settings) -> Path:
    if options.data:
        return Path(options.data)
    return Path(options.config or "pricer.toml").parent / f"{settings.name}.data"

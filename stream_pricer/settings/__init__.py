"""Settings: one TOML file, overridden by the environment, overridden by flags."""

from stream_pricer.settings.load import load_settings, settings_from
from stream_pricer.settings.schema import Settings

__all__ = ["Settings", "load_settings", "settings_from"]

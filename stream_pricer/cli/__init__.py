"""The `stream-pricer` command."""

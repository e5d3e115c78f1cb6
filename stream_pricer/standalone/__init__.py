"""The same core in one process, kept on SQLite, for a shop that has no broker."""

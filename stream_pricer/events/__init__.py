"""The messages that users send and read, checked and turned into columns."""

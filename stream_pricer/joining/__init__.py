"""From quotes and choices to outcomes: plain state machines, with time passed in."""

"""From quotes and choices to models: plain state machines, with time passed in."""

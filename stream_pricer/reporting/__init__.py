"""From the learner's state to status, alerts and the lift."""

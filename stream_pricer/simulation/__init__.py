"""Markets with known demand, their customers, and regret."""

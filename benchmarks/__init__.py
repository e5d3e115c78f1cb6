"""Speed, memory and regret, measured beside peers. `make bench` runs them."""

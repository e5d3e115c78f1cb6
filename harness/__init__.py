"""What the tests and the benchmarks share: brokers and deployments. It is not installed."""

"""From arrivals to quotes, with no knowledge of Kafka."""

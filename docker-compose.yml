# The simulated market on Apache Kafka:
#
#   docker compose up --build --scale pricer=2
#
# The dashboard is then at http://127.0.0.1:8050/, and Kafka at 127.0.0.1:9092.

x-ours: &ours
  build: .
  restart: unless-stopped
  init: true
  stop_grace_period: 15s
  environment:
    STREAM_PRICER_BROKER: kafka:19092
    # Inside a container only; `ports` decides what the host exposes.
    STREAM_PRICER_HTTP_HOST: 0.0.0.0
  depends_on:
    kafka:
      condition: service_healthy

x-ready: &ready
  test:
    - CMD
    - python
    - -c
    - import urllib.request; urllib.request.urlopen('http://127.0.0.1:8050/readyz', timeout=4)
  interval: 5s
  timeout: 5s
  start_period: 30s

services:
  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    ports:
      - 127.0.0.1:9092:9092
    volumes:
      - kafka-data:/var/lib/kafka/data
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_LISTENERS: INTERNAL://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LOG_RETENTION_HOURS: 6
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "localhost:19092"]
      interval: 10s
      timeout: 10s
      retries: 12

  pricer:
    <<: *ours
    command: [run, --config, deploy/stays.toml, --role, pricer, --port, "8050"]
    healthcheck: *ready

  learner:
    <<: *ours
    command: [run, --config, deploy/stays.toml, --role, learner, --port, "8050"]
    healthcheck: *ready
    ports:
      - 127.0.0.1:8050:8050

  customers:
    <<: *ours
    command: [customers, --config, deploy/stays.toml, --market, stays, --rate, "200"]

volumes:
  kafka-data:

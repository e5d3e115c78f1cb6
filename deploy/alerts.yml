# Example Prometheus rules. Scrape every pricer and learner under the job "stream-pricer".
# Deployments are told apart by their name, job and namespace. One that has gone is missed for a day.
groups:
  - name: stream-pricer
    rules:
      - alert: StreamPricerAlert
        expr: >
          max by (job, namespace, name, alert)
          (stream_pricer_alert * on (job, instance) group_left (name) stream_pricer_info) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The learner raised {{ $labels.alert }}; `stream-pricer status` explains it."

      - alert: StreamPricerBrokerSilent
        expr: stream_pricer_broker_silence_seconds > 30
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gets no answer from Kafka, so its work has stopped."

      - alert: StreamPricerLeaderStuck
        expr: stream_pricer_status_age_seconds > 60
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The leading learner cannot write to Kafka, so its figures and alerts are old.

      - alert: StreamPricerTokenNotRenewed
        expr: stream_pricer_token_renewal_failing == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot renew its token, and loses Kafka when it expires."

      - alert: StreamPricerTopicFault
        expr: stream_pricer_topic_faults > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} finds a topic missing or misconfigured; run `stream-pricer check`."

      - alert: StreamPricerNoPricer
        expr: >
          group by (job, namespace, name) (last_over_time(stream_pricer_info[1d]))
          unless on (job, namespace, name) (stream_pricer_info and on (job, instance) stream_pricer_serving_model_version)
          or absent_over_time(stream_pricer_info[1d])
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No pricer is running, so nothing is priced.

      - alert: StreamPricerNoLearner
        expr: >
          group by (job, namespace, name) (last_over_time(stream_pricer_info[1d]))
          unless on (job, namespace, name) (stream_pricer_info and on (job, instance) stream_pricer_leader == 1)
          or absent_over_time(stream_pricer_info[1d])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No learner leads. Pricing goes on under the last model.

      - alert: StreamPricerWorkerDown
        expr: up{job="stream-pricer"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: StreamPricerSlowQuotes
        expr: >
          histogram_quantile(0.99, sum by (job, namespace, name, le) (
            rate(stream_pricer_batch_duration_seconds_bucket[5m])
            * on (job, instance) group_left (name) stream_pricer_info
          )) > 0.25
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: One batch in a hundred takes over 250 ms to price and deliver.

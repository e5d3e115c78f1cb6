# When each rule in alerts.yml fires: promtool test rules deploy/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 15s
tests:
  - name: a healthy deployment raises nothing, nor does an outage of half a minute
    interval: 15s
    input_series:
      - {series: 'up{job="stream-pricer", instance="p"}', values: 1x40}
      - {series: 'stream_pricer_info{instance="p", name="shop"}', values: 1x40}
      - {series: 'stream_pricer_info{instance="l", name="shop"}', values: 1x40}
      - {series: 'stream_pricer_serving_model_version{instance="p"}', values: 0x40}
      - {series: 'stream_pricer_broker_silence_seconds{instance="p"}', values: 4x37 19 34 4}
      - {series: 'stream_pricer_token_renewal_failing{instance="p"}', values: 0x37 1 1 0}
      - {series: 'stream_pricer_batch_duration_seconds_bucket{instance="p", le="0.25"}', values: 0+100x40}
      - {series: 'stream_pricer_batch_duration_seconds_bucket{instance="p", le="+Inf"}', values: 0+100x40}
      - {series: 'stream_pricer_leader{instance="l"}', values: 1x40}
      - {series: 'stream_pricer_status_age_seconds{instance="l"}', values: 1x37 16 31 1}
      - {series: 'stream_pricer_alert{instance="l", alert="rejections"}', values: 0x40}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[10m])', eval_time: 10m, exp_samples: []}

  - name: Kafka is down, and the workers wait for it
    interval: 15s
    input_series:
      - {series: 'stream_pricer_broker_silence_seconds{instance="p"}', values: 4+15x12}
      - {series: 'stream_pricer_status_age_seconds{instance="l"}', values: 1+15x12}
    alert_rule_test:
      - alertname: StreamPricerBrokerSilent
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, instance: p}
            exp_annotations: {summary: "p gets no answer from Kafka, so its work has stopped."}
      - alertname: StreamPricerLeaderStuck
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: l}
            exp_annotations:
              summary: The leading learner cannot write to Kafka, so its figures and alerts are old.

  - name: the workers are gone, while another deployment's are well
    interval: 15s
    input_series:
      - {series: 'up{job="stream-pricer", instance="p"}', values: 1 0x30}
      - {series: 'stream_pricer_serving_model_version{instance="p"}', values: 7 stale}
      - {series: 'stream_pricer_leader{instance="l"}', values: 1 0x30}
      - {series: 'stream_pricer_info{instance="p", name="shop"}', values: 1 stale}
      - {series: 'stream_pricer_info{instance="l", name="shop"}', values: 1x30}
      - {series: 'stream_pricer_info{instance="p2", name="other"}', values: 1x30}
      - {series: 'stream_pricer_info{instance="l2", name="other"}', values: 1x30}
      - {series: 'stream_pricer_serving_model_version{instance="p2"}', values: 7x30}
      - {series: 'stream_pricer_leader{instance="l2"}', values: 1x30}
    alert_rule_test:
      - alertname: StreamPricerNoPricer
        eval_time: 1m15s
        exp_alerts:
          - exp_labels: {severity: critical, name: shop}
            exp_annotations: {summary: "No pricer is running, so nothing is priced."}
      - alertname: StreamPricerWorkerDown
        eval_time: 2m15s
        exp_alerts:
          - exp_labels: {severity: warning, job: stream-pricer, instance: p}
            exp_annotations: {summary: p does not answer.}
      - alertname: StreamPricerNoLearner
        eval_time: 5m15s
        exp_alerts:
          - exp_labels: {severity: warning, name: shop}
            exp_annotations: {summary: No learner leads. Pricing goes on under the last model.}

  - name: no worker has been seen at all
    alert_rule_test:
      - alertname: StreamPricerNoPricer
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No pricer is running, so nothing is priced."}

  - name: the workers run, and are in trouble
    interval: 15s
    input_series:
      - {series: 'stream_pricer_alert{instance="l", alert="lag_unknown"}', values: 1x30}
      - {series: 'stream_pricer_token_renewal_failing{instance="p"}', values: 1x30}
      - {series: 'stream_pricer_info{instance="p", name="shop"}', values: 1x30}
      - {series: 'stream_pricer_info{instance="l", name="shop"}', values: 1x30}
      - {series: 'stream_pricer_batch_duration_seconds_bucket{instance="p", le="0.25"}', values: 0+95x30}
      - {series: 'stream_pricer_batch_duration_seconds_bucket{instance="p", le="1"}', values: 0+100x30}
      - {series: 'stream_pricer_batch_duration_seconds_bucket{instance="p", le="+Inf"}', values: 0+100x30}
    alert_rule_test:
      - alertname: StreamPricerTokenNotRenewed
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, instance: p}
            exp_annotations: {summary: "p cannot renew its token, and loses Kafka when it expires."}
      - alertname: StreamPricerAlert
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, name: shop, alert: lag_unknown}
            exp_annotations:
              summary: "The learner raised lag_unknown; `stream-pricer status` explains it."
      - alertname: StreamPricerSlowQuotes
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, name: shop}
            exp_annotations: {summary: One batch in a hundred takes over 250 ms to price and deliver.}

  - name: a topic is gone, and the learner cannot say so through Kafka
    interval: 1m
    input_series:
      - {series: 'stream_pricer_topic_faults{instance="pricer"}', values: 0 1 1 1}
    alert_rule_test:
      - {alertname: StreamPricerTopicFault, eval_time: 2m, exp_alerts: []}
      - alertname: StreamPricerTopicFault
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pricer}
            exp_annotations:
              summary: pricer finds a topic missing or misconfigured; run `stream-pricer check`.

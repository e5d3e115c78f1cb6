# A starting point. THIS HAS NOT BEEN RUN ON A CLUSTER: the tests only read it, and check its
# settings and commands against the product.
#
# Build the Dockerfile, push the image where your cluster can pull it, and name it below. Then:
#   kubectl create secret generic stream-pricer --from-literal=STREAM_PRICER_HTTP_TOKEN=… \
#     --from-literal=STREAM_PRICER_HTTP_DASHBOARD_PASSWORD=…
#   kubectl apply -f kubernetes.yaml
# Workers keep nothing on disk. A storefront calls http://pricer:8051/v1/….
# A pod is sent requests for a moment after it is told to stop, so preStop holds SIGTERM back.
apiVersion: v1
kind: ConfigMap
metadata: {name: stream-pricer}
data:
  pricer.toml: |
    name = "shop"
    policy = "nudge"
    broker = "kafka:9092"

    [prices]
    step = 0.01
    group = "category"

    [features]
    category = ["audio", "garden", "kitchen"]
    rating = { min = 1, max = 5 }

    [choices]
    silence = "no_purchase"

    [http]
    host = "0.0.0.0"
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: pricer}
spec:
  replicas: 2
  selector: {matchLabels: {app: pricer}}
  template:
    metadata: {labels: {app: pricer}}
    spec:
      enableServiceLinks: false
      terminationGracePeriodSeconds: 20
      volumes: [{name: settings, configMap: {name: stream-pricer}}]
      containers:
        - name: pricer
          image: stream-pricer:0.3.0
          args: [run, --role, pricer, --config, /settings/pricer.toml, --port, "8051"]
          envFrom: [{secretRef: {name: stream-pricer}}]
          volumeMounts: [{name: settings, mountPath: /settings}]
          lifecycle: {preStop: {exec: {command: [sleep, "5"]}}}
          resources: {requests: {cpu: 500m, memory: 400Mi}}
          # Not /readyz, which fails while Kafka is down: /v1/prices still answers then.
          readinessProbe: {httpGet: {path: /healthz, port: 8051}}
          livenessProbe: {httpGet: {path: /healthz, port: 8051}, initialDelaySeconds: 30}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: learner}
spec:
  replicas: 1
  selector: {matchLabels: {app: learner}}
  template:
    metadata: {labels: {app: learner}}
    spec:
      enableServiceLinks: false
      terminationGracePeriodSeconds: 20
      volumes: [{name: settings, configMap: {name: stream-pricer}}]
      containers:
        - name: learner
          image: stream-pricer:0.3.0
          args: [run, --role, learner, --config, /settings/pricer.toml, --port, "8050"]
          envFrom: [{secretRef: {name: stream-pricer}}]
          volumeMounts: [{name: settings, mountPath: /settings}]
          lifecycle: {preStop: {exec: {command: [sleep, "5"]}}}
          resources: {requests: {cpu: 500m, memory: 1Gi}}
          readinessProbe: {httpGet: {path: /readyz, port: 8050}, timeoutSeconds: 3}
          livenessProbe: {httpGet: {path: /healthz, port: 8050}, initialDelaySeconds: 30, timeoutSeconds: 10}
---
apiVersion: v1
kind: Service
metadata: {name: pricer}
spec:
  selector: {app: pricer}
  ports: [{port: 8051}]
---
apiVersion: v1
kind: Service
metadata: {name: learner}
spec:
  selector: {app: learner}
  ports: [{port: 8050}]

# Nothing comes in, and only DNS and traffic within the namespace go out, except as below.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: closed }
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    - to: [{ podSelector: {} }]
    - ports: [{ port: 53, protocol: UDP }, { port: 53, protocol: TCP }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: postgres }
spec:
  podSelector:
    matchLabels: { app: postgres }
  ingress:
    - from:
        - podSelector:
            matchLabels: { nightwave/role: service }
        - podSelector:
            matchLabels: { nightwave/role: migration }
      ports: [{ port: 5432 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: redis }
spec:
  podSelector:
    matchLabels: { app: redis }
  ingress:
    - from:
        - podSelector:
            matchLabels: { nightwave/role: service }
      ports: [{ port: 6379 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: mosquitto }
spec:
  podSelector:
    matchLabels: { app: mosquitto }
  ingress:
    - from:
        - podSelector:
            matchLabels: { app: api }
        - podSelector:
            matchLabels: { app: ingest }
      ports: [{ port: 1883 }]
    - ports: [{ port: 8883 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: api }
spec:
  podSelector:
    matchLabels: { app: api }
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { nightwave/ingress: "true" }
      ports: [{ port: 8000 }]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: metrics }
spec:
  podSelector:
    matchLabels: { nightwave/role: service }
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { nightwave/monitoring: "true" }
      ports: [{ port: 9100 }]
---
# For webhooks, which go only to NIGHTWAVE_WEBHOOK_ORIGINS, and for mail over TLS.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: webhooks }
spec:
  podSelector:
    matchLabels: { app: inference }
  policyTypes: [Egress]
  egress:
    - ports: [{ port: 443 }, { port: 465 }, { port: 587 }]

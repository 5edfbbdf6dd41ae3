# More replicas than these maxima need more of PostgreSQL's max_connections.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: { name: api }
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: api }
  minReplicas: 2
  maxReplicas: 4
  metrics:
    - type: Resource
      resource: { name: cpu, target: { type: Utilization, averageUtilization: 80 } }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: api }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: api }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: { name: ingest }
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: ingest }
  minReplicas: 2
  maxReplicas: 4
  metrics:
    - type: Resource
      resource: { name: cpu, target: { type: Utilization, averageUtilization: 80 } }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: ingest }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: ingest }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: { name: realtime }
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: realtime }
  minReplicas: 2
  maxReplicas: 8
  metrics:
    - type: Resource
      resource: { name: cpu, target: { type: Utilization, averageUtilization: 80 } }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: realtime }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: realtime }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: { name: inference }
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: inference }
  minReplicas: 2
  maxReplicas: 8
  metrics:
    - type: Resource
      resource: { name: cpu, target: { type: Utilization, averageUtilization: 80 } }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: inference }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: inference }

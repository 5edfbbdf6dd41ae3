# patches/ adds their settings, probes and volumes, and scaling.yaml their replicas.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: api
  labels: { nightwave/role: service }
spec:
  selector:
    matchLabels: { app: api }
  template:
    metadata:
      labels: { app: api, nightwave/role: service }
    spec:
      containers:
        - name: api
          image: nightwave
          command: [nightwave, serve, api]
          ports:
            - { name: http, containerPort: 8000 }
          # Time for the ingress to stop sending requests here.
          lifecycle:
            preStop: { exec: { command: [sleep, "5"] } }
          resources:
            requests: { cpu: 250m, memory: 384Mi }
            limits: { memory: 2Gi }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ingest
  labels: { nightwave/role: service }
spec:
  selector:
    matchLabels: { app: ingest }
  template:
    metadata:
      labels: { app: ingest, nightwave/role: service }
    spec:
      containers:
        - name: ingest
          image: nightwave
          command: [nightwave, serve, ingest]
          resources:
            requests: { cpu: 250m, memory: 128Mi }
            limits: { memory: 512Mi }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: realtime
  labels: { nightwave/role: service }
spec:
  selector:
    matchLabels: { app: realtime }
  template:
    metadata:
      labels: { app: realtime, nightwave/role: service }
    spec:
      containers:
        - name: realtime
          image: nightwave
          command: [nightwave, serve, realtime]
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 2Gi }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: inference
  labels: { nightwave/role: service }
spec:
  selector:
    matchLabels: { app: inference }
  template:
    metadata:
      labels: { app: inference, nightwave/role: service }
    spec:
      containers:
        - name: inference
          image: nightwave
          command: [nightwave, serve, inference]
          resources:
            requests: { cpu: 500m, memory: 768Mi }
            limits: { memory: 4Gi }
---
# Installed models, which every replica reads.
apiVersion: v1
kind: PersistentVolumeClaim
metadata: { name: data }
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: { storage: 2Gi }

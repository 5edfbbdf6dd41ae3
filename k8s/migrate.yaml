apiVersion: batch/v1
kind: Job
metadata:
  name: migrate
  labels: { nightwave/role: migration }
spec:
  backoffLimit: 10
  # A job cannot be changed, so it must be gone before the next version is applied.
  ttlSecondsAfterFinished: 60
  template:
    metadata:
      labels: { app: migrate, nightwave/role: migration }
    spec:
      restartPolicy: OnFailure
      containers:
        - name: migrate
          image: nightwave
          command: [nightwave, migrate]
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 512Mi }

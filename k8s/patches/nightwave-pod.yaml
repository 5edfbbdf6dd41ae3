# What the four services and the migration share.
- op: add
  path: /spec/template/spec/securityContext
  value:
    runAsNonRoot: true
    runAsUser: 10001
    runAsGroup: 10001
    fsGroup: 10001
    seccompProfile: { type: RuntimeDefault }
- op: add
  path: /spec/template/spec/automountServiceAccountToken
  value: false
- op: add
  path: /spec/template/spec/enableServiceLinks
  value: false
- op: add
  path: /spec/template/spec/containers/0/securityContext
  value:
    allowPrivilegeEscalation: false
    readOnlyRootFilesystem: true
    capabilities: { drop: [ALL] }
- op: add
  path: /spec/template/spec/containers/0/envFrom
  value:
    - configMapRef: { name: settings }
    - secretRef: { name: nightwave }
- op: add
  path: /spec/template/spec/containers/0/env
  value:
    - name: NIGHTWAVE_DATABASE_URL
      value: postgresql://nightwave:$(POSTGRES_PASSWORD)@postgres:5432/nightwave
    - name: NIGHTWAVE_REDIS_URL
      value: redis://:$(REDIS_PASSWORD)@redis:6379/0
    - name: NIGHTWAVE_MQTT_URL
      value: mqtt://nightwave:$(MQTT_PASSWORD)@mosquitto:1883

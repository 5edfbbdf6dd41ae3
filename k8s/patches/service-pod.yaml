# What the four services share.
- op: add
  path: /spec/template/metadata/annotations
  value: { prometheus.io/scrape: "true", prometheus.io/port: "9100" }
- op: add
  path: /spec/template/spec/terminationGracePeriodSeconds
  value: 60
# New pods wait for the migration, and the old ones serve until then.
- op: add
  path: /spec/template/spec/initContainers
  value:
    - name: migrated
      image: nightwave
      command: [nightwave, migrate, --check]
      resources:
        requests: { cpu: 100m, memory: 128Mi }
        limits: { memory: 512Mi }
- op: copy
  from: /spec/template/spec/containers/0/envFrom
  path: /spec/template/spec/initContainers/0/envFrom
- op: copy
  from: /spec/template/spec/containers/0/env
  path: /spec/template/spec/initContainers/0/env
- op: copy
  from: /spec/template/spec/containers/0/securityContext
  path: /spec/template/spec/initContainers/0/securityContext
- op: add
  path: /spec/template/spec/containers/0/startupProbe
  value: { httpGet: { path: /healthz, port: 9100 }, periodSeconds: 2, failureThreshold: 90 }
- op: add
  path: /spec/template/spec/containers/0/livenessProbe
  value: { httpGet: { path: /healthz, port: 9100 }, periodSeconds: 20, timeoutSeconds: 5 }
- op: add
  path: /spec/template/spec/containers/0/readinessProbe
  value: { httpGet: { path: /readyz, port: 9100 }, periodSeconds: 5, timeoutSeconds: 5 }
- op: add
  path: /spec/template/spec/containers/0/volumeMounts
  value:
    - { name: data, mountPath: /data }
    - { name: tmp, mountPath: /tmp }
- op: add
  path: /spec/template/spec/volumes
  value:
    - { name: data, persistentVolumeClaim: { claimName: data } }
    - { name: tmp, emptyDir: {} }

# One replica: Mosquitto does not cluster. While it is away, the nodes keep their blocks.
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: mosquitto }
spec:
  serviceName: mosquitto
  selector:
    matchLabels: { app: mosquitto }
  template:
    metadata:
      labels: { app: mosquitto }
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        - name: setup
          image: nightwave
          command: [nightwave, prepare-mosquitto, /broker/security.json]
          env:
            - name: MQTT_PASSWORD
              valueFrom:
                secretKeyRef: { name: nightwave, key: MQTT_PASSWORD }
            - name: NIGHTWAVE_MQTT_URL
              value: mqtt://nightwave:$(MQTT_PASSWORD)@mosquitto:1883
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: broker, mountPath: /broker }
      containers:
        - name: mosquitto
          image: eclipse-mosquitto:2.0.22
          # Each device holds an open file, and a pod has no field for that limit, often 1,024.
          command:
            - sh
            - -c
            - ulimit -S -n 65536 || ulimit -S -n "`ulimit -H -n`"; exec "$0" "$@"
          args: [mosquitto, -c, /mosquitto/config/tls.conf]
          readinessProbe:
            tcpSocket: { port: 1883 }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 1Gi }
          securityContext: *confined
          volumeMounts:
            - { name: broker, mountPath: /broker }
            - { name: config, mountPath: /mosquitto/config, readOnly: true }
            - { name: tls, mountPath: /tls, readOnly: true }
      volumes:
        - name: config
          configMap:
            name: mosquitto
            items:
              - { key: tls.conf, path: tls.conf }
              - { key: mosquitto.conf, path: plain/mosquitto.conf }
        - name: tls
          secret: { secretName: nightwave-tls, defaultMode: 288 } # 0440
  volumeClaimTemplates:
    - metadata: { name: broker }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 1Gi }
---
apiVersion: v1
kind: Service
metadata: { name: mosquitto }
spec:
  selector: { app: mosquitto }
  ports: [{ port: 1883 }]
---
apiVersion: v1
kind: Service
metadata: { name: devices }
spec:
  type: LoadBalancer
  selector: { app: mosquitto }
  ports: [{ port: 8883 }]

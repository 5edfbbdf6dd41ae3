# docs/deployment.md says which secrets this needs, and what to change for a site.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: nightwave

resources:
  - namespace.yaml
  - ../deploy/mosquitto
  - postgres.yaml
  - redis.yaml
  - mosquitto.yaml
  - migrate.yaml
  - services.yaml
  - scaling.yaml
  - ingress.yaml
  - network-policies.yaml

patches:
  - path: patches/nightwave-pod.yaml
    target: { labelSelector: "nightwave/role in (service, migration)" }
  - path: patches/service-pod.yaml
    target: { labelSelector: nightwave/role=service }

images:
  - name: nightwave
    newName: nightwave
    newTag: 0.3.0

configMapGenerator:
  - name: settings
    literals:
      - NIGHTWAVE_PUBLIC_URL=https://nightwave.example.org
      - NIGHTWAVE_MQTT_PUBLIC_URL=mqtts://mqtt.nightwave.example.org:8883
      # The proxies whose word is taken for a caller's address: narrow it to the pod network.
      - FORWARDED_ALLOW_IPS=10.0.0.0/8

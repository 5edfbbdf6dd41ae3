# Kustomize reads no file outside a kustomization's folder, so k8s/ takes these as a base.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: mosquitto
    files: [tls.conf, plain/mosquitto.conf]

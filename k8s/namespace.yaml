apiVersion: v1
kind: Namespace
metadata:
  name: nightwave
  labels:
    pod-security.kubernetes.io/enforce: restricted

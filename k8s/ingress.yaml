apiVersion: v1
kind: Service
metadata: { name: api }
spec:
  selector: { app: api }
  ports: [{ name: http, port: 8000 }]
---
# The controller must pass WebSockets, and bodies as large as NIGHTWAVE_MAX_UPLOAD_MB.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: { name: nightwave }
spec:
  tls:
    - hosts: [nightwave.example.org]
      secretName: nightwave-tls
  rules:
    - host: nightwave.example.org
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: { name: api, port: { name: http } }

# Opens the platform to the network, with tls/tls.crt and tls/tls.key for PUBLIC_HOST:
#   docker compose -f docker-compose.yml -f deploy/compose.tls.yml up

services:
  mosquitto:
    command: [mosquitto, -c, /mosquitto/config/tls.conf]
    volumes: ["./tls:/tls:ro"]
    ports: ["8883:8883"]

  api:
    environment:
      NIGHTWAVE_PUBLIC_URL: https://${PUBLIC_HOST:?the name on the certificate}
      NIGHTWAVE_MQTT_PUBLIC_URL: mqtts://${PUBLIC_HOST:?the name on the certificate}:8883
      NIGHTWAVE_TLS_CERT_FILE: /tls/tls.crt
      NIGHTWAVE_TLS_KEY_FILE: /tls/tls.key
    volumes: ["./tls:/tls:ro"]
    ports: ["443:8000"]

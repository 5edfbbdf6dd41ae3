# `docker compose up` prints the address and the first login. docs/deployment.md has the rest.

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  init: true

# Docker 29 allows 1,024, and each device or viewer holds one. A container does not start if this is
# more than its engine may have, as a rootless engine's can be.
x-open-files: &open-files
  nofile: { soft: 16384, hard: 16384 }

x-settings: &settings
  NIGHTWAVE_DATABASE_URL_FILE: /secrets/database_url
  NIGHTWAVE_REDIS_URL_FILE: /secrets/redis_url
  NIGHTWAVE_MQTT_URL_FILE: /secrets/mqtt_url
  NIGHTWAVE_SECRET_KEY_FILE: /secrets/secret_key
  NIGHTWAVE_MQTT_PUBLIC_URL: ${NIGHTWAVE_MQTT_PUBLIC_URL:-mqtt://127.0.0.1:1883}
  NIGHTWAVE_FIRST_ADMIN: ${NIGHTWAVE_FIRST_ADMIN-admin@localhost}
  # These come from .env, if there is one. `env_file` would refuse to start without it.
  FORWARDED_ALLOW_IPS:
  NIGHTWAVE_ACCESS_TOKEN_S:
  NIGHTWAVE_CORS_ORIGINS:
  NIGHTWAVE_LOG_LEVEL:
  NIGHTWAVE_MAIL_FROM:
  NIGHTWAVE_MAX_UPLOAD_MB:
  NIGHTWAVE_MODELS_DIR:
  NIGHTWAVE_MQTT_CA_FILE:
  NIGHTWAVE_NIGHT_SETTLE_S:
  NIGHTWAVE_PUBLIC_URL:
  NIGHTWAVE_RAW_RETENTION_DAYS:
  NIGHTWAVE_REFRESH_TOKEN_S:
  NIGHTWAVE_REQUESTS_PER_MIN:
  NIGHTWAVE_SMTP_CA_FILE:
  NIGHTWAVE_SMTP_URL:
  NIGHTWAVE_SURVEY_EVERY_S:
  NIGHTWAVE_TLS_CERT_FILE:
  NIGHTWAVE_TLS_KEY_FILE:
  NIGHTWAVE_WEBHOOK_ORIGINS:
  NIGHTWAVE_WORKERS:

x-nightwave: &nightwave
  <<: *confined
  build: .
  environment: *settings
  volumes: ["data:/data", "secrets:/secrets:ro", "/tmp"]

x-after-secrets: &after-secrets
  secrets-setup: { condition: service_completed_successfully }

x-service: &service
  <<: *nightwave
  restart: unless-stopped
  stop_grace_period: 60s
  depends_on:
    migrate: { condition: service_completed_successfully }
    redis: { condition: service_healthy }
    mosquitto: { condition: service_healthy }
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:9100/readyz')"]
    interval: 10s
    timeout: 5s
    start_period: 120s

services:
  secrets-setup:
    <<: *nightwave
    command: [nightwave, prepare-secrets, /secrets]
    # Any of these that .env does not give is generated, once.
    environment:
      POSTGRES_PASSWORD:
      REDIS_PASSWORD:
      MQTT_PASSWORD:
      NIGHTWAVE_SECRET_KEY:
    volumes: ["secrets:/secrets"]

  postgres:
    image: postgres:18
    # The detail of an error quotes the row.
    command: [postgres, -c, max_connections=200, -c, log_error_verbosity=terse]
    environment:
      POSTGRES_USER: nightwave
      POSTGRES_DB: nightwave
      POSTGRES_PASSWORD_FILE: /secrets/postgres_password
    volumes: ["postgres:/var/lib/postgresql", "secrets:/secrets:ro"]
    depends_on: *after-secrets
    shm_size: 256mb
    restart: unless-stopped
    stop_grace_period: 60s
    healthcheck:
      # Over TCP, which the image's first-time setup does not listen on.
      test: [CMD, pg_isready, -h, 127.0.0.1, -p, "5432", -U, nightwave]
      interval: 5s
      start_period: 60s

  redis:
    <<: *confined
    image: redis:8
    user: redis
    command: [redis-server, /secrets/redis.conf, --port, "6379", --save, ""]
    volumes: ["secrets:/secrets:ro"]
    depends_on: *after-secrets
    restart: unless-stopped
    healthcheck:
      # It answers, and asks for a password.
      test: [CMD, sh, -c, "redis-cli -p 6379 ping 2>&1 | grep -q NOAUTH"]
      interval: 5s

  mosquitto-setup:
    <<: *nightwave
    command: [nightwave, prepare-mosquitto, /broker/security.json]
    volumes: ["broker:/broker", "secrets:/secrets:ro"]
    depends_on:
      secrets-setup: { condition: service_completed_successfully }
      # It reads the devices, which a running Mosquitto would take far more slowly.
      postgres: { condition: service_healthy }

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.22
    user: "10001:10001"
    command: [mosquitto, -c, /mosquitto/config/plain/mosquitto.conf]
    volumes: ["./deploy/mosquitto:/mosquitto/config:ro", "broker:/broker"]
    ports: ["127.0.0.1:1883:1883"]
    ulimits: *open-files
    restart: unless-stopped
    depends_on:
      mosquitto-setup: { condition: service_completed_successfully }
    healthcheck:
      # It answers, and asks for a login. The broker faces the network, so it gets no secrets.
      test: [CMD, sh, -c, "mosquitto_sub -h 127.0.0.1 -p 1883 -t nightwave/health -E 2>&1 | grep -qi 'not authori'"]
      interval: 5s

  migrate:
    <<: *nightwave
    command: [nightwave, migrate]
    depends_on:
      postgres: { condition: service_healthy }

  api:
    <<: *service
    command: [nightwave, serve, api]
    ports: ["127.0.0.1:8000:8000"]
    ulimits: *open-files

  ingest:
    <<: *service
    command: [nightwave, serve, ingest]

  realtime:
    <<: *service
    command: [nightwave, serve, realtime]

  inference:
    <<: *service
    command: [nightwave, serve, inference]

  demo:
    <<: *nightwave
    profiles: [demo]
    command: [nightwave, demo, --attach, --url, "http://api:8000"]
    environment:
      <<: *settings
      NIGHTWAVE_PUBLIC_URL: http://127.0.0.1:8000
    depends_on:
      api: { condition: service_healthy }
      ingest: { condition: service_healthy }
      realtime: { condition: service_healthy }
      inference: { condition: service_healthy }

volumes:
  postgres:
  broker:
  data:
  secrets:

# deploy/new-env makes the secrets; docs/deployment.md has the rest.

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  init: true

x-settings: &settings
  NIGHTWAVE_DATABASE_URL: postgresql://nightwave:${POSTGRES_PASSWORD:?run deploy/new-env}@postgres:5432/nightwave
  NIGHTWAVE_REDIS_URL: redis://:${REDIS_PASSWORD:?run deploy/new-env}@redis:6379/0
  NIGHTWAVE_MQTT_URL: mqtt://nightwave:${MQTT_PASSWORD:?run deploy/new-env}@mosquitto:1883
  NIGHTWAVE_SECRET_KEY: ${NIGHTWAVE_SECRET_KEY:?run deploy/new-env}
  NIGHTWAVE_MQTT_PUBLIC_URL: ${NIGHTWAVE_MQTT_PUBLIC_URL:-mqtt://127.0.0.1:1883}

x-nightwave: &nightwave
  <<: *confined
  build: .
  # Any other NIGHTWAVE_ setting goes in this file too.
  env_file: [.env]
  environment: *settings
  volumes: ["data:/data", "/tmp"]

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
  postgres:
    image: postgres:18
    # The detail of an error quotes the row.
    command: [postgres, -c, max_connections=200, -c, log_error_verbosity=terse]
    environment:
      POSTGRES_USER: nightwave
      POSTGRES_DB: nightwave
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run deploy/new-env}
    volumes: ["postgres:/var/lib/postgresql"]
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
    command: [redis-server, --port, "6379", --save, "", --requirepass, "${REDIS_PASSWORD:?run deploy/new-env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run deploy/new-env}
    restart: unless-stopped
    healthcheck:
      test: [CMD, redis-cli, -e, -p, "6379", ping]
      interval: 5s

  mosquitto-setup:
    <<: *nightwave
    command: [nightwave, prepare-mosquitto, /broker/security.json]
    volumes: ["broker:/broker"]

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.22
    user: "10001:10001"
    command: [mosquitto, -c, /mosquitto/config/plain/mosquitto.conf]
    volumes: ["./deploy/mosquitto:/mosquitto/config:ro", "broker:/broker"]
    ports: ["127.0.0.1:1883:1883"]
    restart: unless-stopped
    depends_on:
      mosquitto-setup: { condition: service_completed_successfully }
    healthcheck:
      test: [CMD, mosquitto_sub, -h, 127.0.0.1, -p, "1883", -u, nightwave, -P, "${MQTT_PASSWORD:?run deploy/new-env}", -t, nightwave/health, -E]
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

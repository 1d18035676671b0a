# A fusion center, emulated radios and nodes. See docs/testbed.md.
# The number of nodes is in .env, and what they sense in testbed/settings.toml.

x-service: &service
  build:
    context: ..
    dockerfile: deploy/Dockerfile
    args:
      BASE_IMAGE: ${BASE_IMAGE:-python:3.12-slim}
  environment:
    NODES: ${NODES:-5}
    COOPSENSE_CONFIG: /settings.toml
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: { max-size: 5m, max-file: "2" }

x-health: &health
  interval: 5s
  timeout: 5s
  retries: 3
  start_period: 60s

x-settings: &settings ./testbed/settings.toml:/settings.toml:ro,z

services:
  fusion:
    <<: *service
    command: [python, start.py, fusion]
    ports:
      - 127.0.0.1:${PAGE_PORT:-8080}:8080
    volumes:
      - *settings
      - fusion-keys:/keys
      - node-keys:/node-keys
      - history:/history
    healthcheck:
      <<: *health
      test: [CMD, python, health.py, fusion]

  radios:
    <<: *service
    command: [python, start.py, radios]
    volumes:
      - *settings
    healthcheck:
      <<: *health
      test: [CMD, python, health.py, radios]

  node:
    <<: *service
    command: [python, start.py, node]
    deploy:
      replicas: ${NODES:-5}
    depends_on:
      fusion: { condition: service_healthy }
      radios: { condition: service_healthy }
    volumes:
      - *settings
      - node-keys:/node-keys:ro
    healthcheck:
      <<: *health
      test: [CMD, python, health.py, node]

volumes:
  fusion-keys:
  node-keys:
  history:

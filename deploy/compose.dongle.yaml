# Adds a node on a real USB dongle; Linux hosts only.
#   docker compose -f compose.yaml -f compose.dongle.yaml up --build fusion dongle

services:
  dongle:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.12-slim}
        WITH_RTL_SDR: "yes"
    command: [python, start.py, dongle]
    environment:
      COOPSENSE_CONFIG: /settings.toml
      COOPSENSE_SOURCE: ${DONGLE:-rtlsdr}
    depends_on:
      fusion: { condition: service_healthy }
    volumes:
      - ./testbed/settings.toml:/settings.toml:ro,z
      - node-keys:/node-keys:ro
      # The whole bus, because a dongle gets a new number each time that it is plugged in.
      - ${USB_BUS:-/dev/bus/usb}:/dev/bus/usb
    device_cgroup_rules: ["c 189:* rw"]
    # The host's group that owns the dongle. 46 is plugdev on Debian and Ubuntu.
    group_add: ["${DONGLE_GID:-46}"]
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging:
      driver: json-file
      options: { max-size: 5m, max-file: "2" }
    healthcheck:
      test: [CMD, python, health.py, node]
      interval: 5s
      timeout: 5s
      retries: 3
      start_period: 60s

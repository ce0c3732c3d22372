# One machine, a container for each role. It needs NATS_PASSWORD in `.env`, and tls.crt, tls.key and
# tokens in `secrets/`: see docs/deployment.md.
name: stook

x-container: &container
  image: stook:0.2.0
  init: true
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-role: &role
  <<: *container
  depends_on: [nats]
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9100/readyz', timeout=5)"]
    interval: 15s
    start_period: 60s

x-shared: &shared
  STOOK_NATS: nats://stook:${NATS_PASSWORD:?}@nats:4222
  STOOK_STORE: /var/lib/stook/store

services:
  nats:
    <<: *container
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [nats-server, --config, /etc/nats/nats.conf]
    environment:
      NATS_NAME: nats
      NATS_LISTEN: '"0.0.0.0:4222"'
      NATS_MONITOR: '"127.0.0.1:8222"'
      NATS_STORE: '"/var/lib/stook/nats"'
      NATS_PASSWORD: '"${NATS_PASSWORD:?}"'
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats:/var/lib/stook"]

  gateway:
    <<: *role
    command: [stook, serve, --roles, gateway]
    environment:
      <<: *shared
      STOOK_TLS_CERT: /etc/stook/tls.crt
      STOOK_TLS_KEY: /etc/stook/tls.key
      STOOK_TOKENS: /etc/stook/tokens
      STOOK_WEB: 0.0.0.0:8750
      STOOK_WEB_HOSTS: ${WEB_HOSTS:-localhost}
    ports: ["50051:50051", "8750:8750"]
    volumes: ["./secrets:/etc/stook:ro", "store:/var/lib/stook", "/tmp"]

  coordinator:
    <<: *role
    command: [stook, serve, --roles, coordinator]
    environment: *shared
    volumes: ["store:/var/lib/stook"]

  workers:
    <<: *role
    command: [stook, serve, --roles, workers]
    environment: *shared
    shm_size: 1gb
    volumes: ["store:/var/lib/stook", "/tmp"]

volumes:
  nats:
  store:

# FRACABLE_API_KEYS=<a long random key> docker compose up --build --scale worker=4
name: fracable

x-fracable: &fracable
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 20s
  volumes:
    - files:/data
  depends_on:
    redis:
      condition: service_healthy

services:
  # Only the other services can reach it: it publishes no port.
  # If you add users, keep the default user's rights (`user default off ~* &* +@all`), or a restart loses jobs.
  redis:
    image: redis:7-alpine
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    restart: unless-stopped
    volumes:
      - records:/data
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 5s
      timeout: 3s
      retries: 12

  api:
    <<: *fracable
    command: [fracable, serve, --host, 0.0.0.0, --port, "8000", --workers, "0"]
    environment:
      FRACABLE_REDIS_URL: redis://redis:6379/0
      FRACABLE_API_KEYS: ${FRACABLE_API_KEYS:?set it to one or more bearer keys, separated by commas}
    ports:
      - "8000:8000"
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  worker:
    <<: *fracable
    command: [fracable, worker, --workers, "1"]
    environment:
      FRACABLE_REDIS_URL: redis://redis:6379/0
      # Containers cannot see each other's work, so each is given its own share of the machine.
      FRACABLE_CORES: ${FRACABLE_CORES:-1}
    healthcheck:
      test: [CMD, fracable, worker, --check]
      interval: 30s
      timeout: 10s
      start_period: 30s

volumes:
  files:
  records:

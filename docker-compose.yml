# docker compose up --build                      a base station and UEs; the dashboard is at http://127.0.0.1:8000
# docker compose --profile scale up --build --exit-code-from load load       a load test on two replicas
# docker compose --profile network up --build    21 cells on the base station, for its dashboard

x-app: &app
  build: .

x-station: &station
  <<: *app
  healthcheck:
    test: ["CMD", "python", "-m", "bs_server.probe"]
    interval: 2s
    timeout: 5s
    retries: 60

# Without MLCF_TOKEN anyone who reaches a port is the operator, so the ports are published on loopback only.
x-access: &access
  MLCF_TOKEN: ${MLCF_TOKEN:-}
  MLCF_ALLOW_ANONYMOUS: "true"
  MLCF_ALLOWED_HOSTS: bs,gateway

x-replica: &replica
  <<: *station
  profiles: [scale]
  command: mlcf serve --host 0.0.0.0 --redis redis://redis:6379/0
  environment: *access
  depends_on:
    redis: { condition: service_healthy }

services:
  bs:
    <<: *station
    command: mlcf serve --host 0.0.0.0 --bootstrap
    environment: *access
    ports: ["127.0.0.1:${BS_PORT:-8000}:8000"]
    volumes: ["bs-data:/data"]

  ue:
    <<: *app
    # Under COMPOSE_PROFILES the UEs stay, since --exit-code-from stops everything when any service ends.
    command:
      - sh
      - -c
      - case "$$PROFILES" in *scale*|*network*) SLOTS=0 ;; esac; exec mlcf ue --bs http://bs:8000 --count 4 --slots "$$SLOTS" --interval 0.2
    environment:
      MLCF_TOKEN: ${MLCF_TOKEN:-}
      PROFILES: ${COMPOSE_PROFILES:-}
      SLOTS: ${UE_SLOTS:-50}
    depends_on:
      bs: { condition: service_healthy }

  network:
    <<: *app
    profiles: [network]
    command: mlcf network --bs http://bs:8000 --jobs 1 --out /data/network ${NETWORK_FLAGS:---watch --codecs etype2,dft}
    environment:
      MLCF_TOKEN: ${MLCF_TOKEN:-}
    depends_on:
      bs: { condition: service_healthy }

  redis:
    image: redis:7-bookworm
    profiles: [scale]
    # Each write is on disk before it is acknowledged. The port is not published.
    command: redis-server --dir /data --appendonly yes --appendfsync always --protected-mode no
    volumes: ["redis-data:/data"]
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 2s
      retries: 30

  replica-1: *replica
  replica-2: *replica

  gateway:
    image: nginx:1.28
    profiles: [scale]
    command: ["nginx", "-c", "/etc/mlcf/nginx.conf"]
    volumes: ["./deploy/nginx.conf:/etc/mlcf/nginx.conf:ro"]
    ports: ["127.0.0.1:${GATEWAY_PORT:-8080}:8080"]
    depends_on:
      replica-1: { condition: service_healthy }
      replica-2: { condition: service_healthy }

  load:
    <<: *app
    profiles: [scale]
    command: mlcf load --bs http://gateway:8080 --ues ${LOAD_UES:-200} --duration ${LOAD_SECONDS:-30}
    environment:
      MLCF_TOKEN: ${MLCF_TOKEN:-}
    depends_on: [gateway]

volumes:
  bs-data:
  redis-data:

# A scheduler and workers on one host, and the nightly job as a service to run on demand:
#
#   export LAKE_DIR=/data/messages RESULTS_DIR=/data/chipdask RUN_AS="$(id -u):$(id -g)"
#   docker compose -f deploy/compose.yaml up --build --detach --wait
#   docker compose -f deploy/compose.yaml run --rm job --date 2024-02-10
#
# Whoever reaches a Dask scheduler can run code on it, so no port is published.
name: chipdask

x-container: &container
  image: chipdask
  user: ${RUN_AS:-10001:10001}
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Workers read the lake and write checkpoints themselves, so all see the same paths.
  volumes:
    - ${LAKE_DIR:?set LAKE_DIR to the folder of daily partitions}:/lake:ro
    - ${RESULTS_DIR:?set RESULTS_DIR to a folder that RUN_AS can write}:/results
    - /tmp  # on disk, not a tmpfs: the shuffle spills here

services:
  scheduler:
    <<: *container
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [dask, scheduler, --port, "8786", --no-dashboard]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as u; u.urlopen("http://127.0.0.1:8787/health", timeout=4)
      interval: 5s
      timeout: 5s
      start_period: 60s
    restart: unless-stopped

  worker:
    <<: *container
    pull_policy: never
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "2", --memory-limit, 3.5GiB, --no-dashboard]
    depends_on:
      scheduler:
        condition: service_healthy
    deploy:
      replicas: 2
      resources:
        limits:
          cpus: "2"
          memory: 4G
    restart: unless-stopped

  job:
    <<: *container
    pull_policy: never
    profiles: [job]
    entrypoint: [chipdask, run, /opt/jobs/lake.toml, --scheduler, "tcp://scheduler:8786"]
    environment:
      LAKE: /lake
      RESULTS: /results
      DASK_CHIPDASK__WORKER_TIMEOUT: 2m
      DASK_CHIPDASK__EXPECTED_WORKERS: "2"  # as `replicas` above
    depends_on: [worker]

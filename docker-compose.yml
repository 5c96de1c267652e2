# Written by `qwdr compose`. Start it with `docker-compose up` or `docker compose up`.
# It prints the results, leaves the run in ./runs, and ends by itself.
#
#   QWDR_SLOTS, QWDR_SEED, QWDR_POLICY       replace the scenario's values
#   QWDR_PACE                                the least time that a slot takes, such as 200ms
#   QWDR_WAIT, QWDR_DEADLINE                 seconds for nodes to join, and to return
#   QWDR_PORT, QWDR_WATCH_PORT               the broker's and the live view's ports on 127.0.0.1
#   QWDR_PYTHON_IMAGE, QWDR_MOSQUITTO_IMAGE  the base images
#   QWDR_IMAGE                               the name of the image that is built

x-service: &service
  restart: on-failure:3
  read_only: true
  security_opt: [no-new-privileges]

# These use the image that the coordinator's service builds.
x-client: &client
  <<: *service
  image: ${QWDR_IMAGE:-qwdr:0.3.0}
  pull_policy: never
  depends_on: [coordinator]
  init: true
  cap_drop: [ALL]

x-node: &node
  <<: *client
  entrypoint:
    - python
    - -Pm
    - qwdr.deploy.container
    - node
    - --broker=mqtt://broker
    - --wait=${QWDR_WAIT:-120}
  volumes: ["state:/state:ro"]

services:
  broker:
    <<: *service
    image: ${QWDR_MOSQUITTO_IMAGE:-eclipse-mosquitto:2.0.22}
    # The broker stops once the run is over, or the coordinator has long been gone.
    # The image's own entry point would try to change the owner of the read-only configuration.
    entrypoint: [sh, -c]
    command:
      - |
        chmod 777 /state && rm -f /state/over /state/alive
        (
          silent=0
          until [ -e /state/over ] || [ $$silent -ge "$${WAIT%.*}" ]; do
            sleep 1
            if rm /state/alive 2>/dev/null; then silent=0; else silent=$$((silent + 1)); fi
          done
          if [ ! -e /state/over ]; then
            echo "no word from the coordinator for $$WAIT s; stopping"
            echo 1 >/state/over
          fi
          kill $$$$
        ) &
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    environment:
      WAIT: ${QWDR_WAIT:-120}
    ports: ["127.0.0.1:${QWDR_PORT:-1883}:1883"]
    volumes:
      - state:/state
      - type: bind
        source: "./broker/mosquitto.conf"
        target: /mosquitto/config/mosquitto.conf
        read_only: true
    # Without these, each `up` would leave behind the two volumes that the image declares.
    tmpfs: [/mosquitto/data, /mosquitto/log]
    healthcheck:
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -t, health, -n]
      interval: 2s
      timeout: 30s
      start_period: 5m
      retries: 15

  coordinator:
    <<: *service
    image: ${QWDR_IMAGE:-qwdr:0.3.0}
    pull_policy: never
    build:
      context: "."
      args:
        PYTHON_IMAGE: ${QWDR_PYTHON_IMAGE:-python:3.11-slim-bookworm}
    depends_on:
      broker: {condition: service_healthy}
    # Docker makes ./runs as root. The entry point hands it to the owner of this folder, and gives
    # up root before it loads anything else.
    user: "0:0"
    cap_drop: [ALL]
    cap_add: [CHOWN, SETGID, SETUID]
    working_dir: /
    entrypoint: [python, -Pm, qwdr.deploy.container, coordinator]
    command:
      - demo
      - --broker=mqtt://broker
      - --out-under=runs
      - --wait=${QWDR_WAIT:-120}
      - --deadline=${QWDR_DEADLINE:-60}
    environment:
      COLUMNS: "100"
      QWDR_SLOTS: ${QWDR_SLOTS:-}
      QWDR_SEED: ${QWDR_SEED:-}
      QWDR_POLICY: ${QWDR_POLICY:-}
      QWDR_PACE: ${QWDR_PACE:-}
    volumes:
      - state:/state
      - ./runs:/runs
      - .:/project:ro

  watch:
    <<: *client
    profiles: [watch]
    entrypoint: [python, -Pm, qwdr.deploy.container, watch]
    command: [--broker=mqtt://broker, --host=0.0.0.0, --port=8080, --exit-with-run]
    ports: ["127.0.0.1:${QWDR_WATCH_PORT:-8080}:8080"]
    volumes: ["state:/state:ro"]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 8080))"]
      interval: 5s
      timeout: 30s
      start_period: 5m
      retries: 12

  node-1: {<<: *node, command: ["--id=1"]}
  node-2: {<<: *node, command: ["--id=2"]}
  node-3: {<<: *node, command: ["--id=3"]}
  node-4: {<<: *node, command: ["--id=4"]}
  node-5: {<<: *node, command: ["--id=5"]}
  node-6: {<<: *node, command: ["--id=6"]}
  node-7: {<<: *node, command: ["--id=7"]}
  node-8: {<<: *node, command: ["--id=8"]}
  node-9: {<<: *node, command: ["--id=9"]}
  node-10: {<<: *node, command: ["--id=10"]}
  node-11: {<<: *node, command: ["--id=11"]}
  node-12: {<<: *node, command: ["--id=12"]}
  node-13: {<<: *node, command: ["--id=13"]}
  node-14: {<<: *node, command: ["--id=14"]}
  node-15: {<<: *node, command: ["--id=15"]}

volumes:
  # Where the coordinator says that it is alive, and that the run is over.
  state:

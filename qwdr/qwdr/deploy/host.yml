
  # A container joins this node with `network_mode: service:%{service}`.
  %{service}:
    <<: *client
    # Docker gives capabilities only to root. The process gives this one up once it has made the
    # device, and there is no init to keep it.
    user: "0:0"
    init: false
    cap_add: [NET_ADMIN]
    devices: [/dev/net/tun]
    extra_hosts: [%{names}]
    entrypoint:
      - python
      - -Pm
      - qwdr.deploy.container
      - host
      - --broker=mqtt://broker.  # with a dot, since a host may have that name
      - --wait=${QWDR_WAIT:-%{wait}}
      - --ready=/tmp/ready
    command: [%{command}]
    volumes: ["state:/state:ro"]
    tmpfs: [/tmp]
    healthcheck:
      test: [CMD, test, -e, /tmp/ready]
      interval: 2s
      timeout: 30s
      start_period: 15m

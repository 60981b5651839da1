# A whole cluster on one machine, with TLS and tokens: docker compose --file deploy/compose.yml up --detach --build
# All of its copies are on one disk. docs/deployment.md says how to use it.

x-zookeeper: &zookeeper
  image: zookeeper:3.9
  restart: unless-stopped

x-zookeeper-environment: &zookeeper-environment
  ZOO_SERVERS: >-
    server.1=zookeeper1:2888:3888;2181 server.2=zookeeper2:2888:3888;2181 server.3=zookeeper3:2888:3888;2181
  ZOO_STANDALONE_ENABLED: "false"
  ZOO_ADMINSERVER_ENABLED: "false"
  ZOO_AUTOPURGE_PURGEINTERVAL: "1"
  ZOO_MAX_CLIENT_CNXNS: "1000"

x-server: &server
  image: cairn
  pull_policy: never
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    credentials: { condition: service_completed_successfully }
    zookeeper1: { condition: service_started }
    zookeeper2: { condition: service_started }
    zookeeper3: { condition: service_started }
  environment:
    CAIRN_ZOOKEEPER: &ensemble zookeeper1:2181,zookeeper2:2181,zookeeper3:2181/cairn
    CAIRN_LISTEN: 0.0.0.0:7400
    CAIRN_HTTP: 0.0.0.0:7480
    CAIRN_SECRET_FILE: /etc/cairn/secret
    CAIRN_TLS_CA: /etc/cairn/ca.pem
    CAIRN_TLS_CERT: /etc/cairn/localhost.pem
    CAIRN_TLS_KEY: /etc/cairn/localhost.key
  healthcheck:
    test: [CMD, curl, --fail, --silent, --cacert, /etc/cairn/ca.pem, "https://localhost:7480/readyz"]
    interval: 5s
    start_period: 1m

services:
  credentials:
    image: cairn
    build: { context: .., dockerfile: deploy/Dockerfile }
    user: root
    entrypoint: [/opt/cairn/deploy/compose/make-credentials.sh, /etc/cairn, /prometheus]
    command: ["localhost,nameserver1,nameserver2,store1,store2,store3,store4,gateway"]
    volumes: ["credentials:/etc/cairn", "prometheus-credentials:/prometheus"]

  zookeeper1:
    <<: *zookeeper
    environment: { <<: *zookeeper-environment, ZOO_MY_ID: "1" }
    volumes: ["zookeeper1:/data", "zookeeper1-log:/datalog"]
  zookeeper2:
    <<: *zookeeper
    environment: { <<: *zookeeper-environment, ZOO_MY_ID: "2" }
    volumes: ["zookeeper2:/data", "zookeeper2-log:/datalog"]
  zookeeper3:
    <<: *zookeeper
    environment: { <<: *zookeeper-environment, ZOO_MY_ID: "3" }
    volumes: ["zookeeper3:/data", "zookeeper3-log:/datalog"]

  nameserver1:
    <<: *server
    command: nameserver --advertise nameserver1:7400
    ports: ["127.0.0.1:7480:7480"]
    volumes: ["credentials:/etc/cairn:ro"]
  nameserver2:
    <<: *server
    command: nameserver --advertise nameserver2:7400
    ports: ["127.0.0.1:7481:7480"]
    volumes: ["credentials:/etc/cairn:ro"]

  store1:
    <<: *server
    command: filestore --advertise store1:7400 --dir /data
    volumes: ["credentials:/etc/cairn:ro", "store1:/data"]
  store2:
    <<: *server
    command: filestore --advertise store2:7400 --dir /data
    volumes: ["credentials:/etc/cairn:ro", "store2:/data"]
  store3:
    <<: *server
    command: filestore --advertise store3:7400 --dir /data
    volumes: ["credentials:/etc/cairn:ro", "store3:/data"]
  store4:
    <<: *server
    command: filestore --advertise store4:7400 --dir /data
    volumes: ["credentials:/etc/cairn:ro", "store4:/data"]

  # Its keys come from: docker compose run --rm cairn admin key create NAME --role read-write
  gateway:
    <<: *server
    command: gateway --listen 0.0.0.0:7490 --domain gateway
    ports: ["127.0.0.1:7490:7490"]
    volumes: ["credentials:/etc/cairn:ro"]

  # The command, as an admin: docker compose run --rm cairn admin status
  cairn:
    image: cairn
    pull_policy: never
    profiles: [client]
    init: true
    environment:
      CAIRN_ZOOKEEPER: *ensemble
      CAIRN_SECRET_FILE: /etc/cairn/secret
      CAIRN_TLS_CA: /etc/cairn/ca.pem
    volumes: ["credentials:/etc/cairn:ro"]

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    depends_on:
      credentials: { condition: service_completed_successfully }
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/cairn-alerts.yml:/etc/prometheus/cairn-alerts.yml:ro
      - ./compose/cairn-targets.yml:/etc/prometheus/cairn-targets.yml:ro
      - prometheus-credentials:/etc/prometheus/cairn:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/cairn.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/cairn.yml:ro
      - ./grafana/cairn.json:/etc/grafana/dashboards/cairn.json:ro
      - grafana:/var/lib/grafana

volumes:
  credentials:
  prometheus-credentials:
  zookeeper1:
  zookeeper1-log:
  zookeeper2:
  zookeeper2-log:
  zookeeper3:
  zookeeper3-log:
  store1:
  store2:
  store3:
  store4:
  prometheus:
  grafana:

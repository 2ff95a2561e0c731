# Put INCOMING, EXPERIMENT, SPINESTREAM_TOKEN and GRAFANA_PASSWORD into a file .env beside this one,
# since every call of compose needs them, also from cron. Then: docker compose up --build --detach
# Both folders must exist, and RUN_AS (user:group, 1000:1000 if not set) must own the experiment.
name: spinestream

x-spinestream: &spinestream
  build: {context: ../.., dockerfile: deploy/docker/Dockerfile}
  user: "${RUN_AS:-1000:1000}"
  init: true
  restart: unless-stopped
  volumes:
    - "${INCOMING:?the folder that the microscope writes to}:/incoming:ro"
    - "${EXPERIMENT:?the folder for the results}:/experiment"
    - ../spinestream.toml:/etc/spinestream.toml:ro

services:
  spinestream:
    <<: *spinestream
    # Every address of the container, which `ports` opens to this computer alone.
    command: >
      watch /incoming /experiment --config /etc/spinestream.toml --poll
      --scheduler tcp://scheduler:8786
      --events tcp://0.0.0.0:5556 --replay tcp://0.0.0.0:5557 --http 0.0.0.0:8000
    environment:
      SPINESTREAM_TOKEN: "${SPINESTREAM_TOKEN:?16 or more random letters and digits}"
    ports: ["127.0.0.1:5556:5556", "127.0.0.1:5557:5557", "127.0.0.1:8000:8000"]
    networks: [dask, monitoring]
    depends_on: [scheduler, worker]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
      start_period: 1m

  # Whoever reaches Dask can run code, so it has no port outside, and a network of its own.
  scheduler:
    <<: *spinestream
    entrypoint: [dask, scheduler, --no-dashboard]
    volumes: []
    environment:
      DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES: "0"
    networks: [dask]

  worker:
    <<: *spinestream
    entrypoint: [dask, worker, "tcp://scheduler:8786", --nthreads=1, --memory-limit=0, --no-dashboard]
    deploy: {replicas: 2}
    networks: [dask]
    depends_on: [scheduler]

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    secrets: [token]
    ports: ["127.0.0.1:9090:9090"]
    networks: [monitoring]

  grafana:
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: "${GRAFANA_PASSWORD:?a password for the user admin}"
      # By default Grafana, or its page in the browser, calls its maker and Gravatar.
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_ANALYTICS_FEEDBACK_LINKS_ENABLED: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PLUGIN_ADMIN_ENABLED: "false"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
      GF_SNAPSHOTS_EXTERNAL_ENABLED: "false"
    volumes:
      - ./grafana-datasource.yml:/etc/grafana/provisioning/datasources/prometheus.yml:ro
      - ./grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/spinestream.yml:ro
      - ../../dashboards/grafana:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    networks: [monitoring]

networks:
  dask: {internal: true}
  monitoring: {}

secrets:
  token: {environment: SPINESTREAM_TOKEN}

volumes:
  prometheus: {}
  grafana: {}

# docker compose --profile jaeger up      traces, at http://127.0.0.1:16686
# docker compose --profile grafana up     traces and metrics, at http://127.0.0.1:3000
# Both take OTLP on the same ports, so run one at a time. Neither asks for a password, which is why
# every port is published on loopback only.
name: undici-conntrace
services:
  jaeger:
    profiles: [jaeger]
    image: jaegertracing/jaeger:2.20.0
    command: ['--set=extensions.jaeger_query.ui.config_file=/etc/jaeger/ui.json']
    ports:
      - '127.0.0.1:16686:16686'
      - '127.0.0.1:4317:4317'
      - '127.0.0.1:4318:4318'
    volumes:
      - ./jaeger/ui.json:/etc/jaeger/ui.json:ro

  grafana:
    profiles: [grafana]
    image: grafana/otel-lgtm:0.31.0
    ports:
      - '127.0.0.1:3000:3000'
      - '127.0.0.1:4317:4317'
      - '127.0.0.1:4318:4318'
    volumes:
      - ./grafana/provider.yaml:/otel-lgtm/grafana/conf/provisioning/dashboards/undici-conntrace.yaml:ro
      - ./grafana/dashboard.json:/otel-lgtm/undici-conntrace/dashboard.json:ro

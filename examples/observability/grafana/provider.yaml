apiVersion: 1
providers:
  - name: undici-conntrace
    type: file
    options:
      path: /otel-lgtm/undici-conntrace

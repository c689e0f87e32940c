rule_files: [alerts.yml]

scrape_configs:
  # The alerts expect this name.
  - job_name: grantbook
    scrape_interval: 15s
    # /metrics needs a credential with the `read` scope.
    authorization:
      credentials_file: grantbook-token
    # Each node's own internal listener, not a load balancer.
    static_configs:
      - targets: ["127.0.0.1:8080"]

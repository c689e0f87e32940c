# Envoy in front of an API, asking grantbook's gate about each request: `envoy -c envoy.yaml`.
# Set the three addresses and the feature (`api_calls`), and add your TLS.

static_resources:
  listeners:
    - address:
        socket_address: { address: 0.0.0.0, port_value: 8000 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: api
                use_remote_address: true
                normalize_path: true
                # Many frameworks read X_Grantbook_Subject as X-Grantbook-Subject.
                common_http_protocol_options: { headers_with_underscores_action: DROP_HEADER }
                route_config:
                  virtual_hosts:
                    - name: api
                      domains: ["*"]
                      # The API has no need of the secret.
                      request_headers_to_remove: [authorization, x-api-key]
                      routes:
                        - match: { prefix: / }
                          route: { cluster: guarded_api }
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      # Left alone, Envoy would answer 403 while grantbook is away.
                      status_on_error: { code: ServiceUnavailable }
                      # Authorization is always sent.
                      allowed_headers:
                        patterns: [{ exact: x-api-key }, { exact: x-request-id }]
                      # Set no retry policy: a node that failed to answer may have charged the call already.
                      http_service:
                        server_uri: { uri: "http://grantbook", cluster: grantbook, timeout: 10s }
                        path_prefix: /v1/gate/api_calls
                        authorization_response:
                          # These replace any that the end user sent.
                          allowed_upstream_headers:
                            patterns:
                              - exact: x-grantbook-subject
                              - exact: x-grantbook-key
                              - exact: x-grantbook-tier
                          allowed_client_headers_on_success:
                            patterns: [{ prefix: ratelimit }, { exact: x-grantbook-remaining }]
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                local_reply_config:
                  mappers:
                    - filter:
                        and_filter:
                          filters:
                            - response_flag_filter: { flags: [UAEX] }
                            - status_code_filter:
                                comparison: { op: EQ, value: { default_value: 503, runtime_key: gate_away } }
                      headers_to_add:
                        - header: { key: retry-after, value: "1" }
                      body:
                        inline_string: '{"error":{"code":"unavailable","message":"API keys cannot be checked at the moment"},"links":{}}'
                      body_format_override:
                        content_type: application/json
                        text_format_source: { inline_string: "%LOCAL_REPLY_BODY%" }

  # For a host name in place of an address, add `type: STRICT_DNS`.
  clusters:
    - name: grantbook
      connect_timeout: 2s
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          # grantbook closes a connection that has been idle for 20 s.
          common_http_protocol_options: { idle_timeout: 15s }
          explicit_http_config: { http_protocol_options: {} }
      load_assignment:
        cluster_name: grantbook
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 8080 }
    - name: guarded_api
      connect_timeout: 2s
      load_assignment:
        cluster_name: guarded_api
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 3000 }

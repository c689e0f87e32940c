# From the root of the checkout: docker build -f deploy/Dockerfile -t grantbook:0.1.0 .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked -p grantbook && cp target/release/grantbook /grantbook

FROM debian:bookworm-slim
# For TLS to Stripe, PostgreSQL and the targets.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /grantbook /usr/local/bin/
USER 65532:65532
# The first has every route, and is for your own network. Only the second may face the internet.
ENV GRANTBOOK_LISTEN=0.0.0.0:8080
ENV GRANTBOOK_PUBLIC_LISTEN=0.0.0.0:8081
EXPOSE 8081
ENTRYPOINT ["grantbook"]
CMD ["serve"]

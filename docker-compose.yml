# The site of examples/gate at http://localhost:8080, guarded by a broker on Redis at
# http://localhost:3333. Sign in as alice@example.com; mail is caught at http://localhost:8025.
# Whoever can read that inbox can log in as anyone, so all ports stay on loopback.
# docs/operations.md says what to change for production.
services:
  broker:
    build: .
    ports:
      - "127.0.0.1:3333:3333"
    environment:
      BROKER_CONFIG: /etc/broker/config.toml
      BROKER_PUBLIC_URL: http://localhost:3333
      BROKER_FROM_ADDRESS: login@broker.test
      BROKER_SMTP_SERVER: mail:1025
      BROKER_REDIS_URL: redis://redis:6379/0
      BROKER_WORKERS: "2"
      BROKER_LOG_FORMAT: json
    volumes:
      - ./examples/gate/config.toml:/etc/broker/config.toml:ro
      - broker-state:/data # Holds the generated secret, without which Redis's data is useless.
    depends_on:
      redis:
        condition: service_healthy
      mail:
        condition: service_started
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped

  caddy:
    image: caddy:2-alpine
    working_dir: /srv
    command: [caddy, run, --config, Caddyfile]
    ports:
      - "127.0.0.1:8080:8080"
    environment:
      SITE_IP: 0.0.0.0
      GATE: broker:3333
    volumes:
      - ./examples/gate:/srv:ro
    depends_on: [broker]
    restart: unless-stopped

  redis:
    image: redis:7-alpine
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    volumes:
      - redis-data:/data
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 15
    restart: unless-stopped

  mail:
    image: axllent/mailpit:v1.31.3
    ports:
      - "127.0.0.1:8025:8025"
    restart: unless-stopped

volumes:
  broker-state:
  redis-data:

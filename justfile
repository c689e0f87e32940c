# Short names for commands that also work without `just`.

set positional-arguments

[private]
default:
    @just --list

# Run grantbook on a private PostgreSQL; try `just dev --demo`
dev *args:
    cargo run --release -- dev "$@"

# Install the test tools, then run format, lint and every test
test:
    scripts/test

# Check seeded histories against the model; a failure names the seed that reproduces it
simulate count="1000000" first_seed="0":
    cargo run --release -p grantbook-testkit --bin simulate -- "$@"

# Kill, freeze and fail over three nodes under load, then audit the log, the quotas and the targets
chaos kills="200" seed="1":
    GRANTBOOK_CHAOS_KILLS="$1" GRANTBOOK_CHAOS_SEED="$2" cargo test --release -p grantbook --test it -- --nocapture --exact chaos::nothing_acknowledged_is_lost

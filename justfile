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

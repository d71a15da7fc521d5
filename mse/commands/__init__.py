"""The work behind the commands that are not runs: fit, hindcast, check, init and list."""

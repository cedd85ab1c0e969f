"""What `init` and `check --connect` do."""

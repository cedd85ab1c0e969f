"""The `omrac` controller: optimal model reference adaptive control."""

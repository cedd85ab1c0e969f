"""From a process model to PID settings, and the report of `identify`."""

"""The `self-tuning` controller: it tests a process, fits a model, designs a PID for it, and keeps both up to date."""

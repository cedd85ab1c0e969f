"""What the service costs, and whether it is on time. `docs/explanation/performance.md` has the method and figures."""

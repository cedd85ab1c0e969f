"""The parts that controllers are built from."""

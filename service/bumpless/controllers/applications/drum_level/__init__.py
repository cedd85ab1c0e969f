"""Controllers for the level of a horizontal drum."""

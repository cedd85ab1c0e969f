"""The health of a loop: oscillation, stiction, saturation and variance."""

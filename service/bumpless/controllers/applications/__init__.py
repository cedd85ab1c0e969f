"""Laws and models for one type of plant."""

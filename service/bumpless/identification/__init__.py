"""Process models, and fitting them to records."""

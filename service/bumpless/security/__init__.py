"""Users and roles, certificates, and the command line's local token."""

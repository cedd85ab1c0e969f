"""What the OPC UA server, the page and the store may see and ask of the running service."""

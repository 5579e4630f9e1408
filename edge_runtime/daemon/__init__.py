"""The config, the loop and the service around it."""

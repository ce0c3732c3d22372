"""Ray actors that run tasks."""

"""The `stook` command."""

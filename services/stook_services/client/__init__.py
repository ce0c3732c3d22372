"""The client of a Stook server."""

"""The REML engine. It knows no agronomy. Private: use `stook.fit`."""

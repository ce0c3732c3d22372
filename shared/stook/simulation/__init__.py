"""Simulated trial networks with known true effects, and the example. Private."""

"""Rules that a variety must meet to be listed, and the verdicts under them."""

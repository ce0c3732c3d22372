"""Each method's tasks, and how a plan expands to them."""

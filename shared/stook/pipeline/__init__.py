"""The plan, the task graph, the store and the result tables. Private."""

"""What a trait's description does as the graph is laid out. It needs no task of its own."""

from stook.analyses.traits.tasks.description import add_tasks

__all__ = ["add_tasks"]

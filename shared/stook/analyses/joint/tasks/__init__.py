"""The joint analysis: a task for each trial, and one for the series."""

from stook.analyses.joint.tasks.planning import add_tasks

__all__ = ["add_tasks"]

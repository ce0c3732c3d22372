"""The rules: a task for each trait that has any, and one for the verdicts."""

from stook.analyses.decisions.tasks.planning import add_tasks

__all__ = ["add_tasks"]

"""The plan's `[influence]` table."""

from stook._options import Options


class InfluenceOptions(Options):
    """What each trial does to each variety. It has no keys."""

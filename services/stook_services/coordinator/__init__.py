"""Turns accepted analyses into batches on the queues, and workers' reports into progress."""

"""The parts of the report, each made from one analysis's tables."""

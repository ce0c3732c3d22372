"""Traits as the plan describes them: formulas, ranges, classes and which way is better."""

"""Answers from estimates: crossings of lines, stays in zones, and close approaches.

Nothing here looks inside a filter, so one `Lookout` serves every estimator, live and smoothed.
"""

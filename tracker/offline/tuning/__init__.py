"""Settings learned from recordings.

With truth, `calibration` measures the sensors, and `search` then looks for the `parameters` that
give the least error. Without truth it looks for those that make the measurements most likely. Both
work through the verbs that all estimators share, so neither knows which one it is tuning.
"""

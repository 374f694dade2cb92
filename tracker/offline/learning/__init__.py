"""Settings learned from recordings.

With truth, `calibration` measures the sensors, and `search` then looks for the `parameters` that
give the least error. Without truth, `learning` fits them to a `sample` by maximum likelihood, and
chooses among `structures`. Both run the real filters.
"""

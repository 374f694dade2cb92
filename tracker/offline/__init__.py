"""Work on recordings: replay, smoothing, scoring, tuning, training and plots."""

"""The forward-backward smoother and the Viterbi path."""

"""The Kalman filter with hindsight."""

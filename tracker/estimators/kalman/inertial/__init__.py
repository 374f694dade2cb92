"""What the Kalman filter needs for a body in space, whose attitude is an error state."""

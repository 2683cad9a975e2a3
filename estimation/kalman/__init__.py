"""The Kalman filter and smoother, and the likelihoods built on them."""

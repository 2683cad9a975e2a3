"""The optimiser and the inference that all methods share."""

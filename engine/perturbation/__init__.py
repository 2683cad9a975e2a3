"""Second-order perturbation."""

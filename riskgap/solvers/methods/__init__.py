"""The algorithms that minimise an empirical risk."""

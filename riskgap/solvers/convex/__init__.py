"""A user's cvxpy model on a sample: read, checked, evaluated, and made linear where it is."""

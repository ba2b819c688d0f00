"""Solve a cvxpy problem to a certified optimum, whatever its units."""

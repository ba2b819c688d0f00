"""Benders decomposition, also called the L-shaped or cutting-plane method."""

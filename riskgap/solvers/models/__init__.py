"""What a problem is on one sample: its feasible set, its losses and their scaling."""

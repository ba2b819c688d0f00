"""What a sample problem is. These modules hold data, and import no other part of the solvers."""

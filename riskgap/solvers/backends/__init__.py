"""The only calls to HiGHS and to the conic solvers."""

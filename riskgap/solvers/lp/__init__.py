"""Linear and mixed-integer programs: the only calls to HiGHS, and the checks of its answers."""

"""One stage of a stochastic program under many outcomes.

For any stage, in two-stage recourse and in SDDP alike:

- `_program`: the stage's linear program, and what varies in it.
- `_solver`: the interface. It hands the outcomes to the compiled method of `simplex/`, in the
  arrays of `_layout`, and what that leaves to HiGHS in `_fallback`.

For the second stage of a two-stage model, in the order to read them:

- `_two_stage_model` and `_evaluation`: from a decision to right-hand sides, and from dual
  solutions to subgradients.
- `_recourse_program` and `_tie_breaks`: the second stage as such a program.
- `_second_stage`: which way settles a scenario, and how far an infeasible one is from feasible.
- `_bunching`: for a tiny program, try a known optimal basis on all scenarios at once.
- `_integer` and the modules that share its name: integer recourse, on a `_subproblem` in HiGHS.
"""

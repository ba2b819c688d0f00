"""Decomposition for two-stage models with integers.

The modules, in the order to read them:

- `_l_shaped`: the integer L-shaped method, for a first stage of bounded integers.
- `_search`: its loop, which always works on the decision with the least lower bound.
- `_relaxation`: lower bounds on each scenario's loss, from the linear second stage.
- `_table`, `_tree`: two forms of the master, which finds the decision that those bounds favour.
- `_candidate`: the true losses of one decision, found a few scenarios at a time.
- `_screening`: integer recourse after any other first stage, solved on the tail alone.

References
----------
Laporte and Louveaux (1993), "The integer L-shaped method for stochastic integer programs with
complete recourse".

Angulo, Ahmed and Dey (2016), "Improving the integer L-shaped method".
"""

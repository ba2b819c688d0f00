"""Decomposition for two-stage models with integers.

Integer recourse makes a loss non-convex, so its tangents are no lower bounds. But the *relaxed*
loss, in which the recourse may be fractional, is convex and never higher. The measure is monotone,
so the risk of any lower bounds on the losses is a lower bound on the risk.

The modules, in the order to read them:

- `_l_shaped`: the integer L-shaped method, for a first stage of bounded integers.
- `_search`: its loop, which always works on the decision with the least lower bound.
- `_relaxation`: lower bounds on each scenario's loss, from the linear second stage.
- `_table`, `_tree`: two forms of the master, which finds the decision that those bounds favour.
- `_candidate`: the true losses of one decision, found a few scenarios at a time.
- `_screening`: any other model with integers, as one MIP of the tail alone.
- `_last_resort`: the bound of the linear relaxation, for a solve that has run out of time.

References
----------
Laporte and Louveaux (1993), "The integer L-shaped method for stochastic integer programs with
complete recourse".

Angulo, Ahmed and Dey (2016), "Improving the integer L-shaped method".
"""

"""A simplex method for the lasso on ranks, which is a linear program with a row for each pair.

At a vertex with `m` non-zero coefficients, `m` ties join the residuals into clusters, and the ties
determine the coefficients. Pairs in different clusters have a known gradient `g`. The tied pairs
add multipliers `t`, which sum to zero within each cluster and solve, on the active columns,

    X_A' (g + t) = l1_A sign(b_A).

The vertex is optimal if no other column's score passes its weight, and the tied pairs can supply
`t` (pricing.py). Otherwise a column enters or a cluster splits, and the step along that edge passes
kinks for as long as the objective falls (chain.py). pivots.py keeps the inverse of the basis.

References:
    Barrodale and Roberts (1973), An improved algorithm for discrete l1 linear approximation, SIAM
    Journal on Numerical Analysis 10, 839-848, for steps that pass many kinks.
    Goldfarb and Reid (1977), A practicable steepest-edge simplex algorithm, Mathematical
    Programming 12, 361-371, for the choice of an edge.
"""

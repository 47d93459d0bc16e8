"""Where a term of the objective touches one of its affine minorants.

Let `v` be a subgradient of a convex function `g` at `z`. The points at which `v` is also a
subgradient form the face of `g` that `v` exposes (Rockafellar 1970, Convex Analysis, sections 18
and 23). If `v` is part of an optimal dual point, every minimiser lies on that face.

A loss form or an atom states its faces by registering with `loss_contact` or `atom_contact`. This
is optional: one that does not is taken to allow any move, and the answer may then be undecided.
"""

"""The convex functions, or atoms, of which penalties are made. Start with base.py.

A `PenaltyForm` is a sum of atoms. These words recur in all the modules here:

| Word | Meaning |
|---|---|
| score | The negative gradient of the loss. At an optimum it is a subgradient of the penalty |
| slope | A gradient or subgradient |
| to hold a score | To have it as a subgradient. An L1 weight `w` holds scores up to `w` at zero |
| violation | How far a score exceeds what is held at zero. If it is positive, the column enters |
| share | The factor, at most 1, that scales a score into the domain of a conjugate (dual scaling) |
| core | The separable atom, plus at most one `Coupled` atom: disjoint groups or an L1 ball |
| split atom | Any other atom. A dual point has a subgradient for each, called its multipliers |
| face | The points with the same zeros, signs and ties as a given one, where there is no kink |
| block | Columns that the penalty couples with one another and with no other column |
| table | A penalty on a working set, as the plain arrays that compiled kernels read |
| axis | A term of rank one in the Jacobian of a proximal operator |
"""

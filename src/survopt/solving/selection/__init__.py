"""The set of all minimisers: whether it is one point, its ranges, and its point of least norm.

| Module | Job |
|---|---|
| `optimality` | The optimality conditions, and the solve that meets them closely |
| `subspace` | The moves that the equations of the exposed faces leave |
| `polyhedron` | Linear programs, and the nearest point, within their inequalities |
| `minimisers` | The three put together, for a task |
| `result` | The same in the terms of a problem |
| `solution_set`, `canonical` | The public function, and the fit of least norm |

The method is in docs/selection-methods.md.
"""

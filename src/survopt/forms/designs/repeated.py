"""A design with some of its rows repeated, for a loss that lists a row more than once."""

from weakref import WeakKeyDictionary

from survopt.base.arrays import Ints
from survopt.forms.designs.base import DenseDesign, Design
from survopt.forms.designs.sparse import SparseDesign

# A solver starts from its last answer only while it is given the very same design.
_LAST: "WeakKeyDictionary[Design, tuple[bytes, Design]]" = WeakKeyDictionary()


def with_rows(design: Design, rows: Ints) -> Design:
    """The given rows of a design. Asking for the same rows again gives the same object."""
    key, last = rows.tobytes(), _LAST.get(design)
    if last is None or last[0] != key:
        repeated: Design
        if isinstance(design, SparseDesign):
            repeated = SparseDesign(design.matrix.tocsr()[rows], design.centre)
        else:
            repeated = DenseDesign(design.dense()[rows])
        repeated.shifts = design.shifts
        last = _LAST[design] = key, repeated
    return last[1]

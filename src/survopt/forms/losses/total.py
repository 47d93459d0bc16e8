"""A weighted sum of loss forms, each with its own intercept and extra parameters."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from survopt.base.arrays import Floats, Ints, Matrix, floats
from survopt.base.caching import cached
from survopt.base.errors import ParameterError
from survopt.forms.losses.base import Expansion, LossForm, Piecewise, Smooth
from survopt.released.paths import keep_old_names

keep_old_names(__name__)


class Summand(NamedTuple):
    """`factor x form(reader @ eta)`, where `eta` is the predictor of the whole sum.

    Attributes:
        reader: A sparse matrix, or None if the part takes that predictor as it is.
        extras: Where the part's extra parameters lie among those of the sum.
        shift: Where its intercept does, as an increment on the sum's; None if it needs none.
    """

    factor: float
    form: LossForm
    reader: Matrix | None
    extras: slice
    shift: int | None

    def read(self, eta: Floats) -> Floats:
        """The part's own predictor, or the same for each column of a matrix."""
        return eta if self.reader is None else floats(self.reader @ eta)

    def back(self, slope: Floats) -> Floats:
        """A slope of the form as one of the sum."""
        return floats(self.factor * (slope if self.reader is None else slope @ self.reader))


def total(terms: Sequence[tuple[float, LossForm]]) -> "SmoothTotal | Total":
    """The sum of some forms on the same rows, each times its positive factor.

    Its extra parameters are those of the parts in order, and then the later intercepts. If a
    part changes under a shift and has no intercept, every intercept is among them.

    Args:
        terms: Pairs of a factor and a form.

    Returns:
        A `SmoothTotal` if every form is differentiable, and otherwise a `Total`.

    Examples:
        >>> import numpy as np
        >>> from survopt.forms import Squares, total
        >>> squares = Squares(np.array([1.0, 3.0]), np.ones(2), intercept=False)
        >>> total([(1.0, squares), (2.0, squares)]).value(np.zeros(2))
        15.0
    """
    forms = [form for _, form in terms]
    if not all(isinstance(form, Smooth | Piecewise) for form in forms):
        raise ParameterError("A loss form must derive from Smooth or Piecewise.")
    n, owners = forms[0].n_rows - forms[0].n_extra, [k for k, f in enumerate(forms) if f.intercept]
    shared = bool(owners) and all(form.blocks() is not None for form in forms)
    stops = np.cumsum([form.n_extra for form in forms]).tolist()
    shifts = {k: stops[-1] + place for place, k in enumerate(owners[shared:])}
    n_extra, parts = stops[-1] + len(shifts), []
    for k, (factor, form) in enumerate(terms):
        extras, reader = slice(stops[k] - form.n_extra, stops[k]), None
        if n_extra:
            entries = np.append(np.arange(n), n + np.arange(extras.start, extras.stop))
            reader = sparse.eye_array(n + n_extra, format="csr")[entries]
        if k in shifts:
            places = np.arange(n), np.full(n, n + shifts[k])
            reader += sparse.csr_array((np.full(n, n**-0.5), places), (form.n_rows, n + n_extra))
        parts.append(Summand(float(factor), form, reader, extras, shifts.get(k)))
    kind = SmoothTotal if all(form.differentiable for form in forms) else Total
    return kind(parts, n_extra, shared)


class _SumOfForms(LossForm):
    """What the two kinds of sum share."""

    def __init__(self, parts: Sequence[Summand], n_extra: int, intercept: bool) -> None:
        self.parts, self.n_extra, self.intercept = tuple(parts), n_extra, intercept
        self._n = parts[0].form.n_rows - parts[0].form.n_extra
        self.n_rows = self._n + n_extra
        self.floor = sum(part.factor * part.form.floor for part in parts)
        self.rounding = sum(part.factor * part.form.rounding for part in parts)
        self.polyhedral = all(part.form.polyhedral for part in parts)

    def summands(self) -> tuple[LossForm, ...]:
        return tuple(part.form for part in self.parts)

    def value(self, eta: Floats) -> float:
        return sum(part.factor * part.form.value(part.read(eta)) for part in self.parts)

    def rise(self, eta: Floats, move: Floats) -> float:
        return sum(p.factor * p.form.rise(p.read(eta), p.read(move)) for p in self.parts)

    def blocks(self) -> Ints | None:
        every = [part.form.blocks() for part in self.parts]
        labels = [blocks[: self._n] for blocks in every if blocks is not None]
        if len(labels) < len(every):
            return None
        alike = all(np.array_equal(labels[0], other) for other in labels[1:])
        return labels[0] if alike else np.zeros(self._n, np.int64)

    def best_free(self, eta: Floats) -> Floats:
        extras, common = np.zeros(self.n_extra), 0.0
        for part in self.parts:
            best = part.form.best_free(part.read(eta))
            extras[part.extras] = best[: part.form.n_extra]
            if part.shift is not None:
                extras[part.shift] = best[-1] - common
            elif part.form.intercept:
                common = float(best[-1])
        return np.append(extras, common) if self.intercept else extras

    def best_shift(self, eta: Floats) -> float:
        return float(self.best_free(eta)[-1]) if self.intercept else 0.0


def _added(parts: Sequence[Summand], expansions: Sequence[Expansion]) -> Expansion:
    pairs = list(zip(parts, expansions, strict=True))

    def gram(columns: Floats) -> Floats:
        return reduce(np.add, (p.factor * here.gram(p.read(columns)) for p, here in pairs))

    products: list[Callable[[Floats], Floats]] = [e.times for e in expansions if e.times]

    def times(vector: Floats) -> Floats:
        each = (p.back(own(p.read(vector))) for p, own in zip(parts, products, strict=True))
        return reduce(np.add, each)

    return Expansion(
        sum(part.factor * here.value for part, here in pairs),
        reduce(np.add, (part.back(here.slope) for part, here in pairs)),
        sum(part.factor * here.constant for part, here in pairs),
        gram,
        times if len(products) == len(parts) else None,
    )


def _tangent(part: Summand, eta: Floats) -> Expansion:
    return part.form.at(part.read(eta))


class SmoothTotal(_SumOfForms, Smooth):
    """A weighted sum of smooth forms, as made by `total`.

    Examples:
        >>> import numpy as np
        >>> from survopt.forms import Squares, total
        >>> type(total([(2.0, Squares(np.ones(2), np.ones(2)))])).__name__
        'SmoothTotal'
    """

    kind = "a sum of smooth losses"

    def at(self, eta: Floats) -> Expansion:
        return _added(self.parts, [_tangent(part, eta) for part in self.parts])


class Total(_SumOfForms, Piecewise):
    """A weighted sum with piecewise-linear parts, and perhaps smooth ones, as made by `total`.

    A dual point is those of the `kinked` parts, laid end to end, each as if its factor were 1.

    Examples:
        >>> import numpy as np
        >>> from survopt.forms import Hinges, Squares, total
        >>> hinge = Hinges(np.eye(2), [1, 1], [1, 1])
        >>> both = total([(1.0, hinge), (1.0, Squares(np.ones(2), np.ones(2), intercept=False))])
        >>> both.value(np.zeros(2)), both.polyhedral
        (3.0, False)
    """

    kind = "a sum of losses with a piecewise-linear part"

    @cached
    def kinked(self) -> tuple[tuple[Summand, Piecewise, slice], ...]:
        """Each piecewise-linear part, its form, and its place in a dual point."""
        found, start = [], 0
        for part in self.parts:
            if isinstance(form := part.form, Piecewise):
                found.append((part, form, slice(start, start + form.dual_size)))
                start += form.dual_size
        return tuple(found)

    @cached
    def smooth(self) -> tuple[Summand, ...]:
        """The other parts."""
        return tuple(part for part in self.parts if part.form.differentiable)

    @property
    def dual_size(self) -> int:
        return int(self.kinked[-1][2].stop)

    @property
    def spread(self) -> float:
        return self.kinked[0][1].spread

    def _with_smooth(self, own: list[Expansion], eta: Floats) -> Expansion:
        parts = [part for part, _, _ in self.kinked] + list(self.smooth)
        return _added(parts, own + [_tangent(part, eta) for part in self.smooth])

    def project(self, dual: Floats, eta: Floats | None = None) -> Expansion:
        if eta is None:
            return self.minorant(dual, np.zeros(self.n_rows))
        return self.envelope(dual, eta, 1.0)[1]

    def minorant(self, dual: Floats, eta: Floats) -> Expansion:
        own = [form.minorant(dual[place], part.read(eta)) for part, form, place in self.kinked]
        return self._with_smooth(own, eta)

    def envelope(
        self, dual: Floats | None, eta: Floats, smoothing: float
    ) -> tuple[Floats, Expansion]:
        each = [
            form.envelope(None if dual is None else dual[place], part.read(eta), smoothing)
            for part, form, place in self.kinked
        ]
        moved = np.concatenate([point for point, _ in each])
        return moved, self._with_smooth([expansion for _, expansion in each], eta)

    def subgradient(self, eta: Floats) -> Floats:
        slopes = [part.back(form.subgradient(part.read(eta))) for part, form, _ in self.kinked]
        return reduce(np.add, slopes + [p.back(_tangent(p, eta).slope) for p in self.smooth])

    def widened(self, eta: Floats, tolerance: float) -> "Total | None":
        wide = [(part, form.widened(part.read(eta), tolerance)) for part, form, _ in self.kinked]
        if not any(form for _, form in wide):
            return None
        parts = [part._replace(form=form or part.form) for part, form in wide]
        return Total([*parts, *self.smooth], self.n_extra, self.intercept)

"""A problem with a centred penalty as a task, by the substitution `coef = origin + step`.

The known part `X @ origin` joins the offset, and the task's coefficients are the steps. A term that
is centred at the origin is then an ordinary one, with its exact zeros, its closed forms and its
working sets. Only terms around other points need a shifted atom.
"""

from collections.abc import Iterator

import numpy as np

from survopt.base.arrays import Floats, Ints
from survopt.base.caching import cached
from survopt.base.errors import ParameterError, UnsupportedError, listing
from survopt.data import Schema, SurvivalData
from survopt.forms import Atom, PenaltyForm, Task
from survopt.forms.atoms.probe import probe
from survopt.forms.atoms.shifted import Shifted
from survopt.losses.components import Description
from survopt.penalties import Columns, Penalty, PerColumn
from survopt.penalties.centered import KnownModel, centered_terms, centre_on, seen_from
from survopt.problem.frailty import with_any_frailty
from survopt.problem.lowering import Estimate, Lowering
from survopt.problem.prepared import Prepared, product

CANCELLED = 1e-12  # a sum this small against the origin is a step that ends on zero


class CenteredLowering(Lowering):
    """Translates coefficients to and from the steps, whose own lowering does the rest.

    Attributes:
        origin: The centre of the leading term, in the units of X.
        steps: The lowering of the problem in `coef - origin`.
    """

    def __init__(self, prepared: Prepared, penalty: Penalty, standardize: bool) -> None:
        super().__init__(prepared, penalty, standardize)
        self._terms = centered_terms(penalty)
        # The problems of a path share one `at`, and so one design and one form of the loss.
        self.origin, self._moved = prepared.columns.derived(
            _moved, prepared, self._terms[0].at, standardize
        )

    @cached
    def steps(self) -> Lowering:
        assert self.penalty is not None
        penalty = seen_from(self.origin, self.penalty, self.prepared.columns)
        return with_any_frailty(self._moved, penalty, self.standardize)

    def check(self) -> None:
        prepared, label = self.prepared, Description.of(self.prepared.source).label
        for term in self._terms:
            if isinstance(term.at, KnownModel):
                _check_model(term.at, prepared)
        self.steps.check()
        for atom in self._shifted_atoms():
            if prepared.coordinates.scaled:
                raise UnsupportedError(
                    f"Under {label} a penalty acts on the coefficients over the scale, so all its "
                    "terms but bounds must have the same centre. Put them inside one Centered."
                )
            if not atom.trusted:
                probe(atom)

    def _shifted_atoms(self) -> Iterator[Atom]:
        """The atoms that are centred elsewhere than at the origin, each without its shift."""
        stand_in = np.ones(len(self.origin))
        for term in centered_terms(self.steps.penalty):
            active = term.with_alpha(1.0) if term.level == 0 else term  # a path will scale it up
            form = active.with_pilot(stand_in).form(self.prepared.columns)
            yield from (atom.atom for atom in form.atoms if isinstance(atom, Shifted))

    @property
    def kept(self) -> Ints:
        return self.steps.kept

    @property
    def unit(self) -> Floats:
        return self.steps.unit

    def task(self, at: Floats | None = None, extra: Floats | None = None) -> Task:
        return self.steps.task(self._step(at), extra)

    def objective(self, coef: Floats) -> float:
        return self.steps.objective(coef - self.origin)

    def to_task(self, coef: Floats, extra: Floats | None = None) -> Floats:
        return self.steps.to_task(coef - self.origin, extra)

    def complete(self, coef: Floats, extra: Floats | None = None) -> Floats:
        return self.steps.complete(coef - self.origin, extra)

    def estimate(self, inner: Floats) -> Estimate:
        assert self.penalty is not None
        found = self.steps.estimate(inner)
        coef = self.origin + found.coef
        coef[np.abs(coef) <= CANCELLED * np.abs(self.origin)] = 0.0
        return found._replace(coef=self.penalty.clip(self.prepared.columns, coef))

    def penalty_at_scale(self, coef: Floats, extra: Floats | None = None) -> PenaltyForm:
        return self.steps.penalty_at_scale(coef - self.origin, extra)

    def defined_loss(self, inner: Floats, at: Floats | None = None) -> float | None:
        return self.steps.defined_loss(inner, self._step(at))

    def _extra(self, coef: Floats, given: Floats | None) -> Floats:
        return self.steps._extra(coef - self.origin, given)

    def _step(self, coef: Floats | None) -> Floats | None:
        return None if coef is None else coef - self.origin


def _moved(
    columns: Columns, prepared: Prepared, at: PerColumn | KnownModel, standardize: bool
) -> tuple[Floats, Prepared]:
    origin, data = centre_on(columns, at), prepared.data
    offset = product(data.X, origin) + (0.0 if data.offset is None else data.offset)
    return origin, Prepared(data._with(offset=offset), prepared.source, standardize)


def _check_model(model: KnownModel, prepared: Prepared) -> None:
    """Refuse a model whose coefficients mean something else than this problem's."""
    if model.models != (own := prepared.source.models):
        raise ParameterError(
            f"The known model is of the {model.models} and {Description.of(prepared.source).label} "
            f"is of the {own}, so their coefficients have opposite signs. Use a loss like the "
            "model's."
        )
    if names := _coded_otherwise(model.schema, model.coef, prepared.data):
        raise ParameterError(
            f"The known model coded {listing(map(repr, names))} otherwise than these data do, with "
            "other levels or knots. Read the new rows with read_cohort(table, model.schema)."
        )


def _coded_otherwise(schema: Schema, coef: Floats, data: SurvivalData) -> list[str]:
    """The variables in the model that give other columns of the same names in the data."""
    if data.schema is None:
        return []
    ours = {feature.name: feature.levels for feature in data.schema.features}
    places = {name: k for k, name in enumerate(data.schema.columns)}
    used = [term for term in schema.model_terms if coef[list(term.positions)].any()]
    differing = []
    for feature in schema.features:
        name, levels = feature.name, feature.levels
        terms = [term for term in used if name in term.variables]
        if not terms or name not in ours:
            continue
        if levels or ours[name]:
            same = bool(levels and ours[name]) and (levels or ())[:1] == (ours[name] or ())[:1]
        elif schema.formula is None or data.schema.formula is None:
            same = True
        else:
            values = np.quantile(data.covariate(name).astype(float), [0.1, 0.3, 0.5, 0.7, 0.9])
            theirs, own = schema.encode(name, values), data.schema.encode(name, values)
            alone = [k for term in terms if len(term.variables) == 1 for k in term.positions]
            pairs = [(k, places[schema.columns[k]]) for k in alone if schema.columns[k] in places]
            same = all(np.allclose(theirs[:, k], own[:, j]) for k, j in pairs)
        if not same:
            differing.append(name)
    return differing


def origin_of(lowering: Lowering) -> Floats | float:
    """The coefficients, in the units of X, at which those of the task are zero."""
    return lowering.origin if isinstance(lowering, CenteredLowering) else 0.0


def lowering_of(prepared: Prepared, penalty: Penalty | None, standardize: bool) -> Lowering:
    """The lowering that the terms of a penalty call for."""
    if penalty is not None and centered_terms(penalty):
        return CenteredLowering(prepared, penalty, standardize)
    return with_any_frailty(prepared, penalty, standardize)

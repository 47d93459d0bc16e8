"""Keeps the import paths of earlier releases working."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each released path within the package, and where that module is now.
MOVED = {
    "analysis.baseline": "losses.curves",
    "analysis.bootstrap": "analysis.inference.bootstrap",
    "analysis.candidates": "analysis.tuning.candidates",
    "analysis.cluster": "analysis.jobs.dask",
    "analysis.criteria": "analysis.tuning.criteria",
    "analysis.cross_validation": "analysis.tuning.cross_validation",
    "analysis.curves": "analysis.tuning.curves",
    "analysis.folds": "analysis.tuning.folds",
    "analysis.forks": "analysis.jobs.processes",
    "analysis.held_out": "analysis.validation.held_out",
    "analysis.local": "analysis.inference.local",
    "analysis.model": "analysis.prediction.model",
    "analysis.model_file": "analysis.prediction.model_file",
    "analysis.new_rows": "analysis.prediction.new_rows",
    "analysis.noise_rule": "analysis.tuning.noise_rule",
    "analysis.out_of_fold": "analysis.validation.out_of_fold",
    "analysis.recipe": "analysis.validation.recipe",
    "analysis.resampled": "released.modules.resampled",
    "analysis.scores": "analysis.tuning.scores",
    "analysis.screening": "analysis.tuning.screening",
    "analysis.search": "analysis.tuning.search",
    "analysis.settings": "analysis.tuning.settings",
    "analysis.standard_errors": "analysis.inference.standard_errors",
    "analysis.tuning.held_out": "analysis.validation.held_out",
    "backends.adapter": "backends.external.adapter",
    "backends.band": "backends.reductions.band",
    "backends.cvxpy": "backends.external.cvxpy",
    "backends.first_order": "backends.external.first_order",
    "backends.highs": "backends.external.highs",
    "backends.irwls": "backends.external.irwls",
    "backends.lad": "backends.external.lad",
    "backends.linear": "backends.external.linear",
    "backends.native.active_set": "backends.native.smooth.active_set",
    "backends.native.blas": "backends.native.linalg.blas",
    "backends.native.clusters": "backends.native.ranks.clusters",
    "backends.native.descent": "backends.native.smooth.descent",
    "backends.native.linalg.newton_system": "backends.native.ranks.direct",
    "backends.native.newton_system": "backends.native.ranks.direct",
    "backends.native.quadratic": "backends.native.smooth.quadratic",
    "backends.native.rank_newton": "backends.native.ranks.newton",
    "backends.native.rank_solver": "backends.native.ranks.rounds",
    "backends.native.ranks.lagrangian": "backends.native.ranks.newton",
    "backends.native.ranks.solver": "backends.native.ranks.rounds",
    "backends.native.row_products": "backends.native.ranks.row_products",
    "backends.native.shrink": "forms.atoms.kernels",
    "backends.native.smooth.conjugate": "backends.native.smooth.sweeps",
    "backends.native.smooth_solver": "backends.native.smooth.solver",
    "backends.native.splitting.columns": "backends.native.copies",
    "backends.native.splitting.lagrangian": "backends.native.splitting.newton",
    "backends.native.splitting.solver": "backends.native.splitting.proximal",
    "backends.newton": "backends.reductions.newton",
    "backends.ortools": "backends.external.ortools",
    "backends.osqp": "backends.external.osqp",
    "backends.reductions.sieve": "backends.reductions.constraint_generation",
    "backends.reductions.stages": "backends.reductions.fewer_columns",
    "backends.rounding": "backends.reductions.rounding",
    "backends.shrinkage": "released.modules.shrinkage",
    "backends.sieve": "backends.reductions.constraint_generation",
    "backends.stages": "backends.reductions.fewer_columns",
    "base.moved": "released.paths",
    "data.tables.cells": "data.tables.values.cells",
    "data.tables.columns": "data.tables.roles.columns",
    "data.tables.dates": "data.tables.values.dates",
    "data.tables.decoding": "data.tables.formats.decoding",
    "data.tables.delimited": "data.tables.formats.delimited",
    "data.tables.endpoints": "data.tables.roles.endpoints",
    "data.tables.events": "data.tables.roles.events",
    "data.tables.features": "data.tables.roles.features",
    "data.tables.frames": "data.tables.formats.frames",
    "data.tables.grid": "data.tables.formats.grid",
    "data.tables.join": "data.tables.rows.join",
    "data.tables.missing": "data.tables.rows.missing",
    "data.tables.numerals": "data.tables.values.numerals",
    "data.tables.outcome": "data.tables.roles.outcome",
    "data.tables.placeholders": "data.tables.values.placeholders",
    "data.tables.regular": "data.tables.formats.regular",
    "data.tables.source": "data.tables.formats.source",
    "data.tables.statistical": "data.tables.formats.statistical",
    "data.tables.strata_specs": "data.tables.roles.strata_specs",
    "data.tables.stray_rows": "data.tables.rows.stray_rows",
    "data.tables.subjects": "data.tables.roles.subjects",
    "data.tables.workbooks": "data.tables.formats.workbooks",
    "forms.atoms.shrink": "forms.atoms.kernels",
    "forms.bordered": "forms.designs.bordered",
    "forms.compact": "forms.designs.compact",
    "forms.conjugate": "released.modules.conjugate",
    "forms.design": "forms.designs.base",
    "forms.hinges": "forms.losses.hinges",
    "forms.line_panel": "forms.designs.lines",
    "forms.loss_form": "forms.losses.base",
    "forms.panels": "forms.designs.base",
    "forms.penalty_form": "forms.atoms.penalty_form",
    "forms.products": "forms.designs.products",
    "forms.rank_kernels": "forms.losses.rank_kernels",
    "forms.ranks": "forms.losses.ranks",
    "forms.risk_kernels": "forms.losses.risk_kernels",
    "forms.risk_sets": "forms.losses.risk_sets",
    "forms.sorting": "forms.losses.sorting",
    "forms.squares": "forms.losses.squares",
    "forms.standardise": "forms.designs.standardise",
    "interfaces.effects": "interfaces.presentation.effects",
    "interfaces.expressions": "interfaces.terms.expressions",
    "interfaces.mixture": "interfaces.terms.mixture",
    "interfaces.names": "interfaces.terms.names",
    "interfaces.observed": "interfaces.presentation.observed",
    "interfaces.plug_ins": "interfaces.terms.plug_ins",
    "interfaces.tuned": "interfaces.presentation.tuned",
    "interfaces.wording": "interfaces.presentation.wording",
    "losses.held_out": "losses.components.scores",
    "losses.parametric_influence": "losses.influence.parametric",
    "released.conjugate": "released.modules.conjugate",
    "released.resampled": "released.modules.resampled",
    "released.shrinkage": "released.modules.shrinkage",
    "solving.certificate": "certificate",
    "solving.certificate.bound": "certificate.bound",
    "solving.certificate.repair": "certificate.repair",
    "solving.certificate.split": "certificate.split",
    "solving.exact": "solving.paths.exact",
    "solving.exact.cluster_kernels": "solving.paths.exact.cluster_kernels",
    "solving.exact.clusters": "solving.paths.exact.clusters",
    "solving.exact.follow": "solving.paths.exact.follow",
    "solving.exact.knots": "solving.paths.exact.knots",
    "solving.exact.lars": "solving.paths.exact.lars",
    "solving.exact.result": "solving.paths.exact.result",
    "solving.grid": "solving.paths.grid",
    "solving.lasso": "solving.paths.lasso",
    "solving.path": "solving.paths.path",
    "solving.paths.sweep": "solving.paths.path",
    "solving.repair": "certificate.repair",
    "solving.run": "solving.minimise",
    "solving.threshold": "solving.paths.threshold",
    "solving.threshold_descent": "solving.paths.threshold_descent",
}

# By today's module: the released names that it no longer has, and where each is now.
RENAMED = {
    "analysis.fitted": {
        "best_intercept": "released.modules.fitted.best_intercept",
        "loss_form": "released.modules.fitted.loss_form",
        "slope_of": "released.modules.fitted.slope_of",
    },
    "analysis.inference.local": {"TIGHT": "forms.atoms.base.TIGHT"},
    "analysis.inference.standard_errors": {
        "pseudo_inverse": "analysis.inference.sandwich.pseudo_inverse"
    },
    "analysis.prediction.new_rows": {"Rows": "analysis.prediction.new_rows.Covariates"},
    "analysis.tuning.criteria": {"FLAT": "analysis.tuning.freedom.FLAT"},
    "analysis.tuning.curves": {"Curve": "analysis.tuning.curves.ScoreCurve"},
    "analysis.tuning.search": {"Choice": "analysis.tuning.search.GridPoint"},
    "analysis.validation.held_out": {"weighted_median": "analysis.periods.weighted_median"},
    "backends.base": {
        "strayed": "certificate.raw_gap.infeasibility",
        "with_gap_unit": "certificate.raw_gap.with_gap_unit",
    },
    "backends.external.interrupts": {"pass_on": "backends.external.interrupts._pass_on"},
    "backends.reductions.constraint_generation": {
        "sieved": "backends.reductions.constraint_generation.generated_pairs"
    },
    "backends.reductions.rounding": {
        "DUST": "backends.reductions.rounding.NEGLIGIBLE",
        "Point": "backends.reductions.rounding.GradedAnswer",
    },
    "data.formula.expressions": {"Evaluation": "data.formula.expressions.Evaluator"},
    "data.formula.parsing": {"Written": "data.formula.parsing.ParsedFactor"},
    "data.formula.terms": {
        "Factor": "data.formula.terms.FormulaFactor",
        "Term": "data.formula.terms.FormulaTerm",
    },
    "data.tables.formats.frames": {"read_workbook": "data.tables.formats.workbooks.read_workbook"},
    "data.tables.formats.statistical": {"read_r": "data.tables.formats.r_tables.read_r"},
    "data.tables.roles.events": {"read_events": "released.modules.inputs.read_events"},
    "data.tables.roles.features": {"Choice": "data.tables.roles.features.CovariateColumns"},
    "data.tables.roles.outcome": {
        "Clock": "data.tables.roles.outcome.TimeReader",
        "Recorded": "data.tables.roles.outcome.RecordedOutcome",
    },
    "forms.atoms.base": {
        "Epigraph": "forms.atoms.optional.Epigraph",
        "Face": "forms.atoms.optional.Face",
        "ProgramKind": "forms.atoms.optional.ProgramKind",
        "Shrink": "forms.atoms.jacobian.ProxMap",
        "Shrunk": "forms.atoms.jacobian.ProxResult",
    },
    "forms.atoms.penalty_form": {"SLACK": "forms.atoms.base.SLACK"},
    "forms.designs.base": {
        "SparseDesign": "forms.designs.sparse.SparseDesign",
        "gram_by_pieces": "forms.designs.gram.gram_by_bands",
    },
    "forms.losses.distributions": {"Term": "forms.losses.distributions.LogTerm"},
    "forms.losses.total": {"Part": "forms.losses.total.Summand"},
    "interfaces.estimators.target": {"split_target": "released.modules.inputs.split_target"},
    "interfaces.terms.names": {
        "Part": "interfaces.terms.names.NamedTerm",
        "loss_name": "released.modules.inputs.loss_name",
    },
    "losses.components.scores": {"measured_degree": "losses.components.scores._measured_degree"},
    "losses.influence.base": {"Total": "losses.influence.base.SummedInfluence"},
    "losses.influence.numerical": {"slope_of": "released.modules.fitted.slope_of"},
    "losses.profiled": {"Profiled": "losses.components.influence.ProfiledLoss"},
    "programs.program": {"Rows": "programs.program.Constraints"},
    "programs.terms": {"Terms": "programs.terms.LossTerms"},
    "solving.minimise": {
        "DUST": "solving.minimise.NEGLIGIBLE",
        "Outcome": "solving.minimise.TaskSolution",
        "run": "solving.minimise.minimise",
    },
}


def keep_old_names(module: str) -> None:
    """Let the module with this `__name__` give the names that `RENAMED` lists for it.

    The forwarder does that for a module's old paths. One that has kept its path calls this itself.
    """

    def find(name: str) -> object:
        if (place := RENAMED[module.removeprefix("survopt.")].get(name)) is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        source, _, attribute = place.rpartition(".")
        return getattr(import_module(f"survopt.{source}"), attribute)

    vars(sys.modules[module])["__getattr__"] = find


class Forwarder:
    """Imports an old path as the very module at the new one, so classes and pickles match."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package != "survopt" or inner not in MOVED:
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        inner = module.__name__.partition(".")[2]
        sys.modules[module.__name__] = moved = import_module(f"survopt.{MOVED[inner]}")
        if MOVED[inner] in RENAMED:
            keep_old_names(moved.__name__)
        # Python would find the files of a moved package by itself, and run them a second time
        # under their old names. So they are forwarded now, before it looks.
        for child in MOVED:
            if child.rpartition(".")[0] == inner:
                self.exec_module(ModuleType(f"survopt.{child}"))
        parent, _, name = module.__name__.rpartition(".")
        vars(sys.modules[parent]).setdefault(name, moved)


def forward_old_paths() -> None:
    """Add the forwarder as the last finder, so that only imports that would fail reach it."""
    if not any(isinstance(finder, Forwarder) for finder in sys.meta_path):
        sys.meta_path.append(Forwarder())

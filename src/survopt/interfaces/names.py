"""The names by which losses and penalties are chosen."""

from collections.abc import Collection, Mapping

from survopt.base.errors import ParameterError, unknown_name

LOSSES = {
    "gehan": "Gehan",
    "stratified-gehan": "StratifiedGehan",
    "cox": "Cox",
    "ksv": "KSVLeastSquares",
    "synthetic": "SyntheticLeastSquares",
    "mean-imputed": "MeanImputedLeastSquares",
    "buckley-james": "BuckleyJames",
    "log-rank": "LogRank",
}

PENALTY_ALIASES = {
    "l1": "lasso",
    "l2": "ridge",
    "enet": "elastic-net",
    "adaptive": "adaptive-lasso",
    "adaptive-l1": "adaptive-lasso",
    "group": "group-lasso",
    "sparse-group": "sparse-group-lasso",
    "bounds": "none",
}


def choice(
    kind: str, name: str, known: Collection[str], aliases: Mapping[str, str] | None = None
) -> str:
    """The known name that is meant, whatever its letter case and hyphens."""

    def bare(text: str) -> str:
        return "".join(filter(str.isalnum, text.casefold()))

    spellings = {bare(alias): meant for alias, meant in (aliases or {}).items() if meant in known}
    spellings |= {bare(k): k for k in known}
    if bare(name) not in spellings:
        raise ParameterError(unknown_name(kind, name, list(known)))
    return spellings[bare(name)]


def loss_name(name: str) -> str:
    """The key of LOSSES that is meant. The name of the class will do too."""
    return choice("loss", name, LOSSES, {kind: key for key, kind in LOSSES.items()})

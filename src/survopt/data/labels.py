"""How the covariates are named where people read them."""

from survopt.data.survival_data import SurvivalData


def printed_names(data: SurvivalData) -> dict[str, str]:
    """The label of each column that is printed otherwise than it is named, such as `size=">50"`."""
    pairs = zip(data.feature_names, data.column_labels, strict=True)
    return {name: label for name, label in pairs if name != label}

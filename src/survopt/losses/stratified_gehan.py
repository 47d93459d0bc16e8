"""The stratified Gehan loss."""

from survopt.losses.gehan import Gehan


class StratifiedGehan(Gehan):
    """The Gehan sum over the pairs within a stratum, with the same `w`. Johnson (2009).

    Data without strata are one stratum.
    """

    takes_strata = True

"""Data in which an effect differs by group, period, cause or transition.

Each of these is a block with coefficients of its own. A builder stacks the data in long format, and
gives a covariate one column for each block, which is zero outside that block. A row of the stacked
data is a piece: an original row within one block, such as its episode in one period or its copy
for one cause.
"""

from survopt.data.blocks.builders import by_cause, by_group, by_period
from survopt.data.blocks.layout import BlockLayout
from survopt.data.blocks.matrix import BlockMatrix
from survopt.data.blocks.stacked import BlockData
from survopt.data.blocks.transitions import by_transition

__all__ = [
    "BlockData",
    "BlockLayout",
    "BlockMatrix",
    "by_cause",
    "by_group",
    "by_period",
    "by_transition",
]

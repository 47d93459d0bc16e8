"""`survopt warm-up`."""

import survopt
from survopt.interfaces.cli.terminal import Terminal


def warm_up(terminal: Terminal) -> int:
    """Compile every solver for this machine now.

    Then no later fit waits for the compiler. Run it when you build a container image, or before a
    job on a cluster. NUMBA_CACHE_DIR sets where the compiled code is kept.
    """
    with terminal.progress("compiling"):
        survopt.warm_up()
    print("The solvers are compiled.")
    return 0

"""The forms of losses: what a solver may know of one."""

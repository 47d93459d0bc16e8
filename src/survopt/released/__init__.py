"""All that exists only for programs written against earlier releases.

`paths` forwards import paths that have moved, `modules` holds whole modules that the library no
longer uses, and `members` holds the members that its base classes no longer need.
"""

"""A simplex method for the lasso on ranks, which is a linear program. See docs/native-ranks.md."""

"""From raw cells to numbers, words, dates and missing values."""

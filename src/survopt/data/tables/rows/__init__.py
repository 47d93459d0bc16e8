"""Which rows are observations: joins, stray rows and rows with missing cells."""

"""What every layer shares: errors, array types, optional imports and compilation."""

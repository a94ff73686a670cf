"""What every layer shares: errors, notes, checks of arguments and array types."""

"""Reading data, preparing it, and splitting it among agents."""

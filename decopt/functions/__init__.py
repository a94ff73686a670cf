"""Losses, regularisers and users' own functions, each evaluated for a block of agents at once."""

"""Studies: a grid of experiments, run cell by cell into one folder."""

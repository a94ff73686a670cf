"""Whole runs: `solve`, experiment files and run folders."""

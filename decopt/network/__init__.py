"""Graphs, mixing weights, their spectrum, the placement of agents on ranks, and the exchanges."""

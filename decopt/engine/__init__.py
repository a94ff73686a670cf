"""What runs a method: problems, agents, the driver, monitoring and MPI start-up."""

"""The paper's ICFO and RPBE, and nothing else."""

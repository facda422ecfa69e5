"""The plots, one module to a panel."""

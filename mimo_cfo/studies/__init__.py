"""The paper's bound, baselines and figures."""

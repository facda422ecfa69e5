"""The rules that turn evidence into findings, with their limits and their words."""

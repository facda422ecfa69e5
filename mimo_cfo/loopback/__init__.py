"""The loopback test: one radio, or the simulated cable, sends to itself."""

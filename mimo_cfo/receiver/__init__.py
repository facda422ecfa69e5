"""From samples to results: the DSP, the diagnosis and the threads that run them."""

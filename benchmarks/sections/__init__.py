"""Each module has ``measure()``, which yields `harness.Figure`s, and may ask for more ``CORES``."""

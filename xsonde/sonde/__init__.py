"""Ozonesonde physics, processing steps and simulator."""

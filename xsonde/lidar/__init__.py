"""Lidar physics, processing steps and simulator."""

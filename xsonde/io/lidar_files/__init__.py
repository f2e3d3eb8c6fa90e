"""Lidar files: raw Licel signals, and finished profiles in the formats of the archives."""

"""The WOUDC extended CSV format."""

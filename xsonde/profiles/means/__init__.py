"""Means over profiles, and anomalies from them."""

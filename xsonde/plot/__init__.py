"""Figures and the station report."""

"""Comparing two sets of profiles: pairs, a common resolution, differences and consistency."""

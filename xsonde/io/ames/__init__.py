"""The NASA Ames 2160 format."""

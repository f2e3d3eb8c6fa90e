"""The GRUAN ozonesonde data product, as CSV."""

"""Ozonesonde flights of field campaigns, in ICARTT format."""

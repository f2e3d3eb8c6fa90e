"""Ozone and temperature from the corrected signals, with their budgets."""

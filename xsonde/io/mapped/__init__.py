"""Any table of levels, read by a mapping that the user gives."""

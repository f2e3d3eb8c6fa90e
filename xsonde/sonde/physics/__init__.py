"""The equations of the ECC ozonesonde, on numpy arrays in fixed units, levels last.

Pressure is in hPa, ozone in mPa, currents in µA, temperatures in K and times in s.
"""

"""The steps from recorded sums to corrected signals, which ozone and temperature share."""

"""Regression of monthly series: trends by LOTUS and TOAR-II, and the test for a step."""

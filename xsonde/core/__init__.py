"""The variable table, units, the uncertainty model, block execution and errors."""

"""What was done to a flight's ozone, and what had to be assumed."""

from enum import IntFlag


class Correction(IntFlag):
    """The bits of ``corrections_applied``: what the ozone already includes."""

    BACKGROUND = 1 << 0
    PRESSURE_DEPENDENT_BACKGROUND = 1 << 1
    PUMP_EFFICIENCY = 1 << 2
    FLOW_RATE = 1 << 3
    PUMP_TEMPERATURE = 1 << 4
    ABSORPTION_EFFICIENCY = 1 << 5
    TRANSFER_FUNCTION = 1 << 6
    NORMALIZATION = 1 << 7
    PRESSURE_OFFSET = 1 << 8
    TIME_RESPONSE = 1 << 9
    CALIBRATION = 1 << 10


class Assumed(IntFlag):
    """The bits of ``assumed``: metadata for which a default stood in."""

    SONDE_TYPE = 1 << 0
    SOLUTION = 1 << 1
    CATHODE_VOLUME = 1 << 2
    FLOW_TIME = 1 << 3
    BACKGROUND_CURRENT = 1 << 4
    PUMP_TEMPERATURE = 1 << 5
    LABORATORY_RECORD = 1 << 6
    PUMP_TABLE = 1 << 7
    THERMISTOR_POSITION = 1 << 8
    BACKGROUND_METHOD = 1 << 9
    TRANSFER_FUNCTION = 1 << 10
    STATION_STATISTICS = 1 << 11
    PUMP_TABLE_EXTENDED = 1 << 12


class Kept(IntFlag):
    """The bits of ``originals_kept``: what the ``original_*`` variables hold of a flight."""

    OZONE = 1 << 0
    PUMP_TEMPERATURE = 1 << 1
    PRESSURE = 1 << 2
    CELL_CURRENT = 1 << 3

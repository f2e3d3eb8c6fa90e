"""What is wrong with a whole profile."""

from enum import IntFlag


class Quality(IntFlag):
    """The bits of ``quality``."""

    UNREADABLE = 1 << 0
    DUPLICATE = 1 << 1
    NOT_ECC = 1 << 2
    NOT_PROCESSED = 1 << 3
    LOW_BURST = 1 << 4
    LONG_GAP = 1 << 5
    IMPLAUSIBLE_OZONE = 1 << 6
    HEADER_MISMATCH = 1 << 7
    REFERENCE_MISMATCH = 1 << 8
    DETECTION_LIMIT = 1 << 9
    FLOW_TIME = 1 << 10
    RESPONSE_TIME = 1 << 11
    PUMP_TEMPERATURE = 1 << 12
    BACKGROUND_CURRENT = 1 << 13
    BACKGROUND_CURRENT_0 = 1 << 14
    BACKGROUND_CURRENT_1 = 1 << 15
    BACKGROUND_CURRENT_2 = 1 << 16
    MOTOR_CURRENT = 1 << 17
    PUMP_PRESSURE = 1 << 18
    PUMP_VACUUM = 1 << 19
    SOLUTION = 1 << 20
    PUMP_TABLE = 1 << 21


#: The flags that keep a profile out of means, comparisons and trends by default.
BAD_PROFILE = (
    Quality.UNREADABLE
    | Quality.DUPLICATE
    | Quality.IMPLAUSIBLE_OZONE
    | Quality.HEADER_MISMATCH
    | Quality.REFERENCE_MISMATCH
)

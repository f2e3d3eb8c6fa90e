"""How wrong a simulated sonde is."""

from dataclasses import astuple, dataclass

from xsonde.core.errors import XsondeError


@dataclass(frozen=True, kw_only=True)
class SimulatedErrors:
    """Standard deviations of a simulated flight's errors, by default those of Witte et al. (2018).

    Attributes
    ----------
    cell_current
        Noise at each level, in µA up to a current of 1 µA and relative above.
    background_current
        In µA, for each flight of an ENSCI sonde. An SPC sonde has two thirds of it.
    flow_rate
        Relative, for each flight.
    pump_temperature
        In K, for each flight.
    pump_efficiency
        In units of the uncertainty that the O3S-DQA panel gives, for each flight.
    conversion_efficiency
        Relative, shared by all flights of one maker's sondes.
    transfer_function
        Relative, shared by all flights that need one published function.
    reference_column
        Relative, for each value of ``reference_total_column``.
    """

    cell_current: float = 0.01
    background_current: float = 0.03
    flow_rate: float = 0.02
    pump_temperature: float = 0.5
    pump_efficiency: float = 1.0
    conversion_efficiency: float = 0.03
    transfer_function: float = 0.05
    reference_column: float = 0.01

    def __post_init__(self) -> None:
        if not all(size >= 0 for size in astuple(self)):
            raise XsondeError(f"errors are standard deviations, so none is below zero: {self}")


NO_ERRORS = SimulatedErrors(**dict.fromkeys(vars(SimulatedErrors()), 0.0))

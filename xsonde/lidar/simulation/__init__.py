"""A forward model of lidar signals, and the three test instruments of the NDACC report."""

from xsonde.lidar.simulation.instruments import simulated_lidar
from xsonde.lidar.simulation.simulator import Simulator
from xsonde.lidar.simulation.truth import simulated_atmosphere

__all__ = ["Simulator", "simulated_atmosphere", "simulated_lidar"]

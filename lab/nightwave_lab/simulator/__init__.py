"""Simulated nights of breathing, with their true stages and events."""

from nightwave_lab.simulator.night import Profile, SimulatedNight, simulate_night
from nightwave_lab.simulator.study import ALL_SIGNALS

__all__ = ["ALL_SIGNALS", "Profile", "SimulatedNight", "simulate_night"]

"""Simulated nights of breathing, with their true stages and events."""

from nightwave_lab.simulator.night import Profile, SimulatedNight, simulate_night

__all__ = ["Profile", "SimulatedNight", "simulate_night"]

"""Simulations with their truth, functions that score a fit against it, and real examples."""

from cre_bayes.datasets.air_pollution import SyntheticAirPollution, synthetic_air_pollution
from cre_bayes.datasets.real import load_401k, load_nhefs, load_nsw
from cre_bayes.datasets.scoring import project_effects, score_effects, score_modifiers, score_rules
from cre_bayes.datasets.simulation import Simulation, simulate

__all__ = [
    "Simulation",
    "SyntheticAirPollution",
    "load_401k",
    "load_nhefs",
    "load_nsw",
    "project_effects",
    "score_effects",
    "score_modifiers",
    "score_rules",
    "simulate",
    "synthetic_air_pollution",
]

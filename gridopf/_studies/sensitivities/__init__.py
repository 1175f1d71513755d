"""How an optimum would move with demand, costs and limits."""

from gridopf._studies.sensitivities.answers import Sensitivities
from gridopf._studies.sensitivities.api import sensitivities

__all__ = ["Sensitivities", "sensitivities"]

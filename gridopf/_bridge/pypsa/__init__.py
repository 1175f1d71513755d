"""PyPSA networks in, results back out. Importing this package imports PyPSA."""

from gridopf._bridge.pypsa.building import apply_plan
from gridopf._bridge.pypsa.files import load_path
from gridopf._bridge.pypsa.linopy_models import operated_network
from gridopf._bridge.pypsa.set_points import set_power_flow_set_points
from gridopf._bridge.pypsa.source import PypsaSource

__all__ = ["PypsaSource", "apply_plan", "load_path", "operated_network", "set_power_flow_set_points"]

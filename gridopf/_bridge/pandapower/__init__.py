"""pandapower nets in, results back out. Importing this package imports pandapower."""

from gridopf._bridge.pandapower.files import load_bundled, load_json
from gridopf._bridge.pandapower.input_tables import ReadingOptions
from gridopf._bridge.pandapower.plans import apply_plan
from gridopf._bridge.pandapower.source import PandapowerSource, select_period

__all__ = ["PandapowerSource", "ReadingOptions", "apply_plan", "load_bundled", "load_json", "select_period"]

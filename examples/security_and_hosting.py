"""N-1 and hosting capacity: what security costs, and how much room it takes from a new plant.

Install, in a checkout of gridopf:  pip install ".[pandapower,plot]"
Run:                                python examples/security_and_hosting.py

It writes security_and_hosting.png into the current folder.
"""

import warnings

import matplotlib.pyplot as plt
import pandapower.networks as pn
import pandas as pd

import gridopf

grid = gridopf.read(pn.case39())  # Read once, for all the studies.
security = {"contingencies": "n-1", "emergency_rating": 1.6}

# No dispatch survives an outage that splits the grid. Each study would warn; the summary below names them once.
warnings.filterwarnings("ignore", "Outages that split the grid", gridopf.ResultWarning)

# The dispatch that survives the loss of any other branch.
secure = gridopf.solve(grid, "dc", **security)
print(secure, secure.contingencies.query("status == 'binding'"), sep="\n\n")

# It costs less if generators may be moved once the outage has happened.
corrective = gridopf.solve(grid, "dc", redispatch_limit=0.05, **security)
print(
    f"\nSecurity costs {secure.security_cost:.0f} an hour, or {corrective.security_cost:.0f} with 5 % of redispatch.\n"
)

# The most that a new plant could feed at each of some buses, with the others making room for it.
sites = [2, 7, 11, 14, 20, 26]
intact = gridopf.hosting_capacity(grid, sites, method="dc")
after_outages = gridopf.hosting_capacity(grid, sites, method="dc", **security)
print(after_outages)
shared = gridopf.hosting_capacity(grid, sites, method="dc", together=True, **security)
print(f"\nAt all sites at once, {shared.total_mw:.0f} MW fit, not {after_outages.table.capacity_mw.sum():.0f} MW.")

figure, (left, right) = plt.subplots(1, 2, figsize=(14, 5.5), layout="constrained")
gridopf.plot.grid(secure, color="loading", ax=left)
capacities = pd.DataFrame({"Intact grid": intact.table.capacity_mw, "N-1": after_outages.table.capacity_mw})
capacities.plot.bar(ax=right, rot=0, xlabel="Bus", ylabel="MW", title="Hosting capacity for generation")
figure.savefig("security_and_hosting.png")

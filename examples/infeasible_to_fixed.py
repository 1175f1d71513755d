"""From infeasible to fixed: a distribution grid that cannot serve its load, and two ways to mend it.

Install, in a checkout of gridopf:  pip install ".[pandapower,plot]"
Run:                                python examples/infeasible_to_fixed.py

It writes infeasible_to_fixed.png and diagnosis.html into the current folder.
"""

import copy

import matplotlib.pyplot as plt
import pandapower as pp
import pandapower.networks as pn

import gridopf

# CIGRE's medium-voltage grid comes without limits or costs.
net = pn.create_cigre_network_mv()
net.name = "CIGRE MV"
net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.925, 1.05
net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=80.0)

# `solve` would raise `Infeasible`, with the same diagnosis.
diagnosis = gridopf.diagnose(net)
print(diagnosis, diagnosis.violations, sep="\n\n")
diagnosis.report("diagnosis.html")

# The first way is to accept it: each row names a cell of the net, and the value that it needs.
eased = copy.deepcopy(net)
for change in diagnosis.violations.itertuples():
    eased[change.table].at[change.id, change.limit] = change.needed
print(f"\nWith those limits: {gridopf.diagnose(eased)}")

# The second is to build something. Where most load would have to be shed, try a gas engine.
shed = diagnosis.shedding.set_index("id")
weakest = net.load.bus[(shed.value - shed.needed).idxmax()]
limits = {"min_p_mw": 0.0, "max_p_mw": 2.0, "min_q_mvar": -0.1, "max_q_mvar": 0.1}
engine = pp.create_sgen(net, weakest, p_mw=0.0, controllable=True, **limits)
pp.create_poly_cost(net, engine, "sgen", cp1_eur_per_mw=140.0)
result = gridopf.solve(net)
print(f"\nAn engine at bus {weakest} must give {net.res_sgen.p_mw[engine]:.2f} MW.\n\n{result}")

# pandapower's power flow at those set points agrees.
net.sgen[["p_mw", "q_mvar"]] = net.res_sgen[["p_mw", "q_mvar"]]
pp.runpp(net, numba=False)
lowest_pu, highest_percent = net.res_bus.vm_pu.min(), net.res_trafo.loading_percent.max()
print(f"\nPower flow: lowest voltage {lowest_pu:.4f} pu, highest transformer loading {highest_percent:.1f} %")

figure, (left, right) = plt.subplots(1, 2, figsize=(14, 5.5), layout="constrained")
gridopf.plot.grid(diagnosis, ax=left)
gridopf.plot.voltage_profile(result, ax=right)
figure.savefig("infeasible_to_fixed.png")

"""Moving from `pandapower.runopp`: one line changes, and the tables stay the same.

Install, in a checkout of gridopf:  pip install ".[pandapower,plot]"
Run:                                python examples/from_runopp.py

It writes from_runopp.png and from_runopp.html into the current folder.
"""

import matplotlib.pyplot as plt
import pandapower as pp
import pandapower.networks as pn

import gridopf

# As before, and then with gridopf. Both fill net.res_cost, net.res_bus, net.res_gen and the rest.
theirs, net = pn.case30(), pn.case30()
pp.runopp(theirs, numba=False)
gridopf.runopp(net)
print(f"Cost: {theirs.res_cost:.3f} from pandapower, {net.res_cost:.3f} from gridopf")
print(f"Dispatch differs by at most {(net.res_gen.p_mw - theirs.res_gen.p_mw).abs().max():.2g} MW")

# Existing error handling goes on working, and the error now says what is wrong.
try:
    gridopf.runopp(pn.case30(), load_scale=1.1)
except pp.OPFNotConverged as error:
    print(f"\nWith 10 % more load: {error}\n")

# `solve` fills the same tables and also returns a result. `certify` shows how much a better optimum could save.
result = gridopf.solve(net, certify=True)
print(result)

figure, (left, right) = plt.subplots(1, 2, figsize=(14, 5.5), layout="constrained")
gridopf.plot.grid(result, color="price", ax=left)
gridopf.plot.merit_order(result, ax=right)
figure.savefig("from_runopp.png")
result.report("from_runopp.html")

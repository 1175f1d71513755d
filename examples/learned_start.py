"""A learned start: fit a model on a sweep's folder, start new cases from its guess, and count what that saves.

Install, in a checkout of gridopf:  pip install ".[pandapower,plot]" pyarrow scikit-learn
Run:                                python examples/learned_start.py

It writes learned_start.png and training into the current folder.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
import pandapower.networks as pn
import pandas as pd
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gridopf

net = pn.case118()
grid, rng = gridopf.read(net), np.random.default_rng(0)


def draw(count):
    """All loads at 80 to 110 %, and each within 5 % of that."""
    factors = rng.uniform(0.8, 1.1, (count, 1)) * rng.uniform(0.95, 1.05, (count, len(net.load)))
    return {
        ("load", name): pd.DataFrame(factors, columns=net.load.index) * net.load[name] for name in ("p_mw", "q_mvar")
    }


# The folder has a row for each scenario, with its inputs and the arrays of `to_arrays()`.
started = time.perf_counter()
gridopf.sweep(grid, draw(150), out="training", workers=1, progress=False)
rows = pd.read_parquet("training/arrays").query("status == 'optimal'")
names = ["primal_pg", "primal_qg", "primal_vm", "primal_va", "dual_kcl_p", "dual_kcl_q", "dual_sm_fr", "dual_sm_to"]
targets = [np.stack(rows[name]) for name in names]
model = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-3, 3, 7)))
model.fit(np.stack(rows["input_pd"]), np.hstack(targets))
training_s = time.perf_counter() - started


def guess(demand_mw):
    values = model.predict([demand_mw / grid.base_mva])[0]
    arrays = {"primal": {}, "dual": {}}
    for name, part in zip(names, np.split(values, np.cumsum([t.shape[1] for t in targets])[:-1]), strict=True):
        kind, array = name.split("_", 1)
        arrays[kind][array] = part
    return arrays


# New cases. The fair rival is not a cold start, but the last answer, which takes no training.
cases, records, last = draw(20), [], gridopf.solve(grid)
for case in range(20):
    profiles = {key: frame.iloc[[case]] for key, frame in cases.items()}
    for start in ("cold", "last answer", "learned"):
        started = time.perf_counter()
        given = (
            guess(profiles["load", "p_mw"].to_numpy()[0]) if start == "learned" else {"last answer": last}.get(start)
        )
        result = gridopf.solve(grid, profiles=profiles, warm_start=given)
        records.append((case, start, result.iterations, 1e3 * (time.perf_counter() - started), result.objective))
    last = result
runs = pd.DataFrame(records, columns=["case", "start", "iterations", "ms", "cost"]).pivot(index="case", columns="start")

for start in runs["ms"]:
    print(f"{start}: {runs['iterations', start].mean():.1f} iterations, {runs['ms', start].median():.1f} ms")
print(f"The costs differ by at most {(runs['cost'].max(axis=1) / runs['cost'].min(axis=1) - 1).max():.0e}")
saved_ms = runs["ms", "last answer"].median() - runs["ms", "learned"].median()
repaid = f"is repaid after {1e3 * training_s / saved_ms:,.0f} solves" if saved_ms > 0 else "is never repaid"
print(f"Training took {training_s:.1f} s. Beside starting from the last answer, it {repaid}.")

runs["iterations"].plot(marker="o", ylabel="Iterations", ylim=(0, None), xticks=range(0, 20, 5))
plt.savefig("learned_start.png")

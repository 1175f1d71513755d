"""Applies a table of violations to a network's own data, as a user would."""

import numpy as np

_COLUMNS = {
    "gen": {"max_p_mw": [8], "min_p_mw": [9], "p_mw": [8, 9], "max_q_mvar": [3], "min_q_mvar": [4], "q_mvar": [3, 4]},
    "bus": {"max_vm_pu": [11], "min_vm_pu": [12], "vm_pu": [11, 12]},
    "branch": {"max_angle_degree": [12], "min_angle_degree": [11]},
    "load": {"p_mw": [2], "q_mvar": [3]},
}


def mended_case(case, changes):
    case = {name: np.copy(value) if isinstance(value, np.ndarray) else value for name, value in case.items()}
    for change in changes.itertuples():
        by_bus = change.table in ("bus", "load")
        table = case["bus" if by_bus else change.table]
        row = np.flatnonzero(table[:, 0] == change.id)[0] if by_bus else change.id - 1
        if change.limit == "max_loading_percent":
            table[row, 5] *= change.needed / 100
        else:
            table[row, _COLUMNS[change.table][change.limit]] = change.needed
    return case


def mend_net(net, changes):
    for change in changes.itertuples():
        table = net[change.table]
        table.loc[change.id, change.limit] = change.needed
        if change.limit in ("p_mw", "q_mvar"):  # Equal limits fix a power too, and clip a fixed sgen's.
            for column in {f"min_{change.limit}", f"max_{change.limit}"} & set(table):
                table.loc[change.id, column] = change.needed

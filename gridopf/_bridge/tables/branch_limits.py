"""`branch_id,flow_limit`: the most apparent power at either end, in MVA."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridopf._bridge.spreadsheets.ids import AMBIGUOUS, UNKNOWN, find
from gridopf._bridge.tables.columns import Columns, Layout
from gridopf._bridge.tables.setting import FOLLOWS_A_PROFILE, is_profiled, with_values
from gridopf._bridge.tables.targets import repeated
from gridopf._model.grid import Grid

BRANCH_LIMITS = Layout(ids=("branch_id",), values=("flow_limit",))


def with_branch_limits(grid: Grid, table: Columns, without_profiles: Grid) -> Grid:
    """The grid with each limit as the branch's rating, of which all may be used."""
    sheet, ids, limit_mva, branches = table.sheet, table.ids["branch_id"], table.values["flow_limit"], grid.branches
    branch = find(ids, branches.labels)
    firsts = branches.labels[np.unique(branches.labels.table, return_index=True)[1]]
    examples = ", ".join(repr(f"{kind} {id_}") for kind, id_ in zip(firsts.table, firsts.id, strict=True))
    remedy = f"Give its id, or its table and id, as in {examples}" if examples else "The network has no branches"
    sheet.refuse((branch == UNKNOWN) & (ids != "").to_numpy(), "branch_id is not in the network", remedy, ids)
    sheet.refuse(branch == AMBIGUOUS, "branch_id fits several branches", f"Put the table first, as in {examples}", ids)
    sheet.refuse(repeated(branch >= 0, branch), "the branch has more than one row", "Keep one", ids)
    # To MATPOWER 0 is no limit, and to PyPSA no flow.
    remedy = "Write inf for no limit, or take the branch out of service in the network"
    sheet.refuse(limit_mva <= 0, "flow_limit is not above zero", remedy)

    given = (branch >= 0) & (limit_mva > 0)
    profiled = np.flatnonzero(is_profiled(branches.max_loading_percent, without_profiles.branches.max_loading_percent))
    sheet.refuse(given & np.isin(branch, profiled), f"flow_limit {FOLLOWS_A_PROFILE[0]}", FOLLOWS_A_PROFILE[1])
    idle = given & np.isin(branch, np.flatnonzero(~branches.in_service))
    sheet.warn(idle, "the branch is out of service or cut off, so the row changes nothing", "Check the id", ids)
    rows = branch[given]
    # An emergency rating is a share of the rating that is being replaced.
    kept = ~np.isin(grid.emergency_ratings.branch, rows)
    return replace(
        grid,
        emergency_ratings=grid.emergency_ratings._map(lambda column: column[kept]),
        branches=replace(
            branches,
            rating_from_mva=with_values(branches.rating_from_mva, rows, limit_mva[given]),
            rating_to_mva=with_values(branches.rating_to_mva, rows, limit_mva[given]),
            rates_current=branches.rates_current & ~np.isin(np.arange(len(branches)), rows),
            max_loading_percent=with_values(branches.max_loading_percent, rows, 100.0),
        ),
    )

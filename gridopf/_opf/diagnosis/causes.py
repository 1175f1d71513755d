"""Causes of infeasibility that arithmetic alone proves, without a solver."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gridopf._model.arrays import OFF, FloatArray, IntArray, previous, reduce_by
from gridopf._model.capacities import with_capacities
from gridopf._model.grid import Grid, Units
from gridopf._opf.diagnosis.wording import element, when

_SLIP_MW = 1e-6  # A smaller shortfall may be rounding, and proves nothing.
_SHOWN = 3  # Causes of each kind, to keep the message short.
_HUGE = 1e12  # Stands for an infinite limit, which would give NaN in sums and products.


def plain_causes(grid: Grid, island: IntArray, *, lossless: bool, reactive: bool) -> list[str]:
    """Each cause found, in words. `island` numbers the nodes' islands."""
    return [*_imbalances(grid, island, lossless, reactive), *_ramps_out_of_reach(grid), *_levels_out_of_reach(grid)]


def _worst_periods(excess: FloatArray) -> list[tuple[int, int]]:
    """The period and column of each column's largest excess, for the few columns where it is largest and positive."""
    excess = np.where(excess > 0, excess, 0.0)
    worst = excess.max(axis=0)
    columns = np.argsort(-worst, kind="stable")[:_SHOWN].tolist()
    return [(int(excess[:, column].argmax()), column) for column in columns if worst[column] > 0]


def _imbalances(grid: Grid, island: IntArray, lossless: bool, reactive: bool) -> Iterator[str]:
    """Islands that cannot balance. Losses only add to demand, unless a resistance or a conductance is negative."""
    branches, shunts, count = grid.branches, grid.shunts, int(island.max()) + 1
    passive = (branches.z_from_pu.real >= 0) & (branches.z_from_pu == branches.z_to_pu)
    passive &= np.minimum(branches.y_from_pu.real, branches.y_to_pu.real) >= 0
    only_loses = passive[branches.in_service].all() and (not reactive or (shunts.p_mw[:, shunts.node > OFF] >= 0).all())
    only_loses &= not (reactive and len(grid.zip_shares))  # Such demand falls with the voltage.
    least, most = _feed_ranges(grid, np.append(island, OFF), count, reactive)
    demand, supply = -np.minimum(most, 0.0).sum(axis=0), np.maximum(most, 0.0).sum(axis=0)
    first_node = np.unique(island, return_index=True)[1]

    def place(period: int, number: int) -> str:
        where = f" on the island of {element(grid.nodes.labels, first_node[number])}" if count > 1 else ""
        return where + when(grid.periods, period)

    for period, number in _worst_periods((demand - supply - _SLIP_MW) * (lossless or only_loses)):
        available = (
            f"only {supply[period, number]:.6g} MW can be supplied" if supply[period, number] else "nothing supplies it"
        )
        yield f"demand is {demand[period, number]:.6g} MW{place(period, number)}, and {available}"
    surplus = least.sum(axis=0)
    for period, number in _worst_periods((surplus - _SLIP_MW) * lossless):
        yield f"the least output is {surplus[period, number]:.6g} MW more than can be used{place(period, number)}"


def _feed_ranges(grid: Grid, island_of: IntArray, count: int, reactive: bool) -> tuple[FloatArray, FloatArray]:
    """The least and the most that each kind of element can feed, by kind, period and island."""
    links, ports = grid.links, grid.ports
    kinds: list[tuple[IntArray, FloatArray, FloatArray, FloatArray, FloatArray | float]] = [
        (units.node, units.sign, units.p_min_mw, units.p_max_mw, 0.0)
        for units in (grid.gens, grid.loads, grid._storage_within_reservoirs())
    ]
    delayed = np.isin(np.arange(len(ports)), grid.delays.port)
    link_min, link_max = (
        np.where(delayed, -np.inf, links.p_min_mw[:, ports.link]),
        np.where(delayed, np.inf, links.p_max_mw[:, ports.link]),
    )
    kinds.append((ports.node, ports.gain, link_min, link_max, ports.offset_mw))
    if grid.shunts_count_in_dc and not reactive:
        kinds.append((grid.shunts.node, -np.ones(len(grid.shunts)), grid.shunts.p_mw, grid.shunts.p_mw, 0.0))
    least, most = np.zeros((2, len(kinds), len(grid.periods), count))
    for kind, (node, factor, lower, upper, offset) in enumerate(kinds):
        ends = [factor * np.clip(bound, -_HUGE, _HUGE) + offset for bound in (lower, upper)]
        least[kind], most[kind] = (
            reduce_by(np.add, pick(*ends), island_of[node], count) for pick in (np.minimum, np.maximum)
        )
    return least, most


def _ramps_out_of_reach(grid: Grid) -> Iterator[str]:
    for table, ramps, committed in (
        (grid.gens, grid.gen_ramps, grid.gen_commitment),
        (grid.links, grid.link_ramps, grid.link_commitment),
    ):
        always_on = table.in_service[ramps.element] & ~np.isin(ramps.element, committed.element)
        up_mw, down_mw = ramps.per_step_mw(grid.periods)
        lower, upper = (
            np.broadcast_to(limit[:, ramps.element], up_mw.shape) for limit in (table.p_min_mw, table.p_max_mw)
        )
        before = np.nan_to_num(ramps.p_before_mw)
        for side, word, step_mw, held, wanted in ((1, "up", up_mw, upper, lower), (-1, "down", down_mw, lower, upper)):
            # The furthest that it gets is the nearest earlier limit plus all steps since.
            travelled = np.cumsum(np.minimum(step_mw, 1e8), axis=0)
            starts = previous(np.minimum(side * held, _HUGE) - travelled, side * before)
            reach = travelled + np.minimum.accumulate(starts, axis=0)
            for period, row in _worst_periods(np.where(always_on, side * wanted - reach - 1e3 * _SLIP_MW, 0.0)):
                name = element(table.labels, ramps.element[row])
                yield (
                    f"{name} can ramp {word} only to {side * reach[period, row]:.6g} MW"
                    f"{when(grid.periods, period)}, and must be at {wanted[period, row]:.6g} MW"
                )


def _levels_out_of_reach(grid: Grid) -> Iterator[str]:
    tank, periods = grid.reservoirs, len(grid.periods)
    if len(tank) == 0:
        return
    net = grid._storage_within_reservoirs()
    ends = [tank.discharge_sign * limit[:, tank.unit] for limit in (net.p_min_mw, net.p_max_mw)]
    charge_mw = np.clip(np.minimum(-np.minimum(*ends), tank.charge_max_mw), 0.0, _HUGE)
    hours = grid.periods.duration_h[:, None]
    # Cycling power in and out gains energy only if the round trip is above 100 %.
    gain_mwh = hours * (np.maximum(tank.charge_efficiency, 0.0) * charge_mw + tank.inflow_mw)
    counts = (
        net.in_service[tank.unit] & ~tank.cyclic & (tank.charge_efficiency * tank.discharge_efficiency <= 1).all(axis=0)
    )
    kept = np.broadcast_to(tank.retention_per_h**hours, (periods, len(tank))).copy()
    kept[0, ~tank.before_decays] = 1.0
    counts[grid.proportions.on("level_before").element] = False
    lower, upper = tank.level_band_mwh(periods)
    reach = tank.e_before_mwh
    for period in range(periods):
        reach = np.minimum(kept[period] * reach + gain_mwh[period], upper[period])
        if (short := np.flatnonzero(counts & (lower[period] > reach + _SLIP_MW))).size:
            for row in short[:_SHOWN]:
                yield (
                    f"{element(net.labels, tank.unit[row])} can fill only to {reach[row]:.6g} MWh"
                    f"{when(grid.periods, period)}, and must hold {lower[period, row]:.6g} MWh"
                )
            return


def unbounded_units(grid: Grid) -> list[str]:
    """The elements that can run without limit at a cost that does not rise, the likeliest culprits first."""
    assets = grid.assets
    found = [
        (assets.price[row], f"{element(assets.labels, row)} has no {assets.upper_column[row]}")
        for row in np.flatnonzero(np.isinf(assets.upper)).tolist()
    ]
    grid = with_capacities(grid, assets.lower, reactive=False)
    for table in (grid.gens, grid.loads, grid._storage_within_reservoirs(), grid.links):
        sides = [("p_mw", table.p_min_mw, table.p_max_mw, table.p_cost)]
        if isinstance(table, Units):
            sides.append(("q_mvar", table.q_min_mvar, table.q_max_mvar, table.q_cost))
        for quantity, lower, upper, costs in sides:
            straight = table.in_service & ~costs.polynomial[2:].any(axis=(0, 1))
            for side, name, limit in ((-1, "min", lower), (1, "max", upper)):
                slope = np.atleast_2d(side * costs.marginal_cost(side * _HUGE)).min(axis=0)
                matters = straight & np.isinf(limit).any(axis=0) & ((quantity == "p_mw") | (slope != 0))
                found += [
                    (slope[row], f"{element(table.labels, row)} has no {name}_{quantity}")
                    for row in np.flatnonzero(matters).tolist()
                ]
    return [text for _, text in sorted(found)]

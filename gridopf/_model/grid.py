"""The internal model of a network.

Powers are in MW, Mvar and MVA, each in its element's own sign. Impedances are per unit of `Grid.base_mva`. A missing
limit is infinite. Tables keep the source's order; an element that is switched off stays in them, on node `OFF`.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from html import escape

import numpy as np

from gridopf._model.arrays import (
    OFF,
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    Labels,
    Series,
    Table,
    no_flags,
    no_labels,
    no_rows,
    no_series,
    no_values,
    spread,
)
from gridopf._model.costs import Costs, no_costs
from gridopf._model.errors import InputIssue, collected
from gridopf._model.expansion import Assets, Proportions
from gridopf._model.inverters import Inverters
from gridopf._model.linear_terms import Constraints, Deviations, Targets
from gridopf._model.operation import Baseline, Compensators, Controls, EmergencyRatings, Places, QCurves, Roles, Steps
from gridopf._model.switching import Actions, Switches
from gridopf._model.timing import Budgets, Commitment, Delays, Periods, Ramps, Reservoirs

PLAIN_TEXT = "tex2jax_ignore mathjax_ignore"
"""HTML classes without which Jupyter reads whatever stands between two dollar signs as mathematics."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Buses(Table):
    """The user's buses. Those joined by a closed switch share a node."""

    labels: Labels
    node: IntArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Nodes(Table):
    """The live electrical points, each labelled by a bus on it or by the element that it lies inside."""

    labels: Labels
    va_fixed_rad: FloatArray
    """The angle of a slack, NaN elsewhere. An island without one gets angle 0 at its first node."""


@dataclass(frozen=True, kw_only=True, eq=False)
class VoltageLimits(Table):
    """Bands for the voltage magnitude, labelled by the element that asks for each. All of a node's bands hold."""

    labels: Labels = field(default_factory=no_labels)
    node: IntArray = field(default_factory=no_rows)
    vm_min_pu: Series = field(default_factory=no_series)
    vm_max_pu: Series = field(default_factory=no_series)


@dataclass(frozen=True, kw_only=True, eq=False)
class Shunts(Table):
    """Constant admittances, as the power that they consume at 1 pu."""

    labels: Labels = field(default_factory=no_labels)
    node: IntArray = field(default_factory=no_rows)
    p_mw: Series = field(default_factory=no_series)
    q_mvar: Series = field(default_factory=no_series)


@dataclass(frozen=True, kw_only=True, eq=False)
class Branches(Table):
    """An ideal transformer at the from end, then a π whose halves and directions may differ."""

    labels: Labels
    from_node: IntArray
    to_node: IntArray
    """Both nodes are `OFF`, or neither."""
    z_from_pu: ComplexArray
    z_to_pu: ComplexArray
    """The series impedance as each end sees it. They differ only in a non-reciprocal equivalent."""
    y_from_pu: ComplexArray
    y_to_pu: ComplexArray
    """The shunt admittance at each end of the π."""
    ratio: FloatArray
    shift_rad: Series
    dc_reactance_pu: FloatArray
    """In the host's DC model, the flow is (angle difference − shift) / this. It may be zero."""
    rating_from_mva: FloatArray
    rating_to_mva: FloatArray
    """The flow at 1 pu that counts as 100 % loading at each end; infinite for an end that is not rated."""
    rates_current: BoolArray
    """True where the loading is that of the current, |S| / vm; else it is that of the apparent power |S|."""
    max_loading_percent: Series
    angle_min_rad: FloatArray
    angle_max_rad: FloatArray
    """Limits on the from node's angle minus the to node's."""

    @property
    def in_service(self) -> BoolArray:
        """Which branches take part."""
        return self.from_node > OFF

    def _opened(self, gone: BoolArray, *, only_charging: bool = False) -> Branches:
        """With open circuits in place of some branches. They stay in the graph, which keeps its ordering."""
        cut = gone & (not only_charging)
        z_from, z_to = (np.where(cut, 1e100j, z_pu) for z_pu in (self.z_from_pu, self.z_to_pu))
        y_from, y_to = self.y_from_pu * ~gone, self.y_to_pu * ~gone
        return replace(self, z_from_pu=z_from, z_to_pu=z_to, y_from_pu=y_from, y_to_pu=y_to)


@dataclass(frozen=True, kw_only=True, eq=False)
class CapabilityLimits(Table):
    """Straight edges of capability curves: side · (q − q_at_zero_mvar − slope · p) ≤ 0."""

    unit: IntArray = field(default_factory=no_rows)
    """A row of `Grid.gens`."""
    side: FloatArray = field(default_factory=no_values)
    """+1 for an upper edge, −1 for a lower one."""
    q_at_zero_mvar: FloatArray = field(default_factory=no_values)
    """A `Series` where the search over `DentedCurves` has put a unit on different parts in different periods."""
    slope: FloatArray = field(default_factory=no_values)


@dataclass(frozen=True, kw_only=True, eq=False)
class DentedCurves(Table):
    """The points of capability curves that are not convex, by rising P. A curve is level beyond its ends."""

    unit: IntArray = field(default_factory=no_rows)
    """A row of `Grid.gens`."""
    p_mw: FloatArray = field(default_factory=no_values)
    q_min_mvar: FloatArray = field(default_factory=no_values)
    q_max_mvar: FloatArray = field(default_factory=no_values)


@dataclass(frozen=True, kw_only=True, eq=False)
class ZipShares(Table):
    """Loads' shares of constant impedance and constant current.

    The mean of the rows at a node applies to every unit there, but for `Grid.constant_power_gens`. Such a unit's power
    is that at 1 pu, and at the voltage v it is 1 + current · (v − 1) + impedance · (v² − 1) times as much.
    """

    load: IntArray = field(default_factory=no_rows)
    """A row of `Grid.loads`."""
    impedance_p: FloatArray = field(default_factory=no_values)
    impedance_q: FloatArray = field(default_factory=no_values)
    current_p: FloatArray = field(default_factory=no_values)
    current_q: FloatArray = field(default_factory=no_values)


@dataclass(frozen=True, kw_only=True, eq=False)
class Units(Table):
    """Elements that feed or draw power at one node. A fixed one has equal limits."""

    labels: Labels = field(default_factory=no_labels)
    node: IntArray = field(default_factory=no_rows)
    sign: FloatArray = field(default_factory=no_values)
    """The power fed into the node for each MW of the unit's own: +1 for a generator, −1 for a load."""
    p_min_mw: Series = field(default_factory=no_series)
    p_max_mw: Series = field(default_factory=no_series)
    q_min_mvar: Series = field(default_factory=no_series)
    q_max_mvar: Series = field(default_factory=no_series)
    p_cost: Costs = field(default_factory=no_costs)
    q_cost: Costs = field(default_factory=no_costs)

    @property
    def in_service(self) -> BoolArray:
        """Which units take part."""
        return self.node > OFF


@dataclass(frozen=True, kw_only=True, eq=False)
class Links(Table):
    """Controllable transfers, such as DC lines. Each has one power p, which its ports turn into flows at nodes."""

    labels: Labels = field(default_factory=no_labels)
    in_service: BoolArray = field(default_factory=no_flags)
    p_min_mw: Series = field(default_factory=no_series)
    p_max_mw: Series = field(default_factory=no_series)
    p_cost: Costs = field(default_factory=no_costs)


@dataclass(frozen=True, kw_only=True, eq=False)
class Ports(Table):
    """The ends of links. Each feeds gain · p + offset_mw, and any reactive power within its limits, into its node."""

    link: IntArray = field(default_factory=no_rows)
    number: IntArray = field(default_factory=no_rows)
    """0 for the from end, 1 for the to end, and so on for a link with more."""
    node: IntArray = field(default_factory=no_rows)
    """`OFF` if and only if the link is out of service."""
    gain: Series = field(default_factory=no_series)
    offset_mw: Series = field(default_factory=no_series)
    q_min_mvar: Series = field(default_factory=no_series)
    q_max_mvar: Series = field(default_factory=no_series)


@dataclass(frozen=True, kw_only=True, eq=False)
class PhaseShifters(Table):
    """Branches whose shift is to be optimised, in place of `Branches.shift_rad`."""

    branch: IntArray = field(default_factory=no_rows)
    shift_min_rad: FloatArray = field(default_factory=no_values)
    shift_max_rad: FloatArray = field(default_factory=no_values)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Grid:
    """A network as gridopf sees it. `gridopf.read` makes one, and `gridopf.solve` takes it any number of times."""

    name: str
    base_mva: float
    buses: Buses
    nodes: Nodes
    branches: Branches
    voltage_limits: VoltageLimits = field(default_factory=VoltageLimits)
    shunts: Shunts = field(default_factory=Shunts)
    gens: Units = field(default_factory=Units)
    capability: CapabilityLimits = field(default_factory=CapabilityLimits)
    dented_curves: DentedCurves = field(default_factory=DentedCurves)
    loads: Units = field(default_factory=Units)
    zip_shares: ZipShares = field(default_factory=ZipShares)
    constant_power_gens: IntArray = field(default_factory=no_rows)
    """The rows of `gens` on which `zip_shares` have no effect."""
    unread_zip_shares: tuple[InputIssue, ...] = ()
    """The errors for `voltage_depend_loads=True`, if the network has shares and was read without them."""
    storage: Units = field(default_factory=Units)
    links: Links = field(default_factory=Links)
    ports: Ports = field(default_factory=Ports)
    phase_shifters: PhaseShifters = field(default_factory=PhaseShifters)
    periods: Periods = field(default_factory=Periods)
    gen_ramps: Ramps = field(default_factory=Ramps)
    link_ramps: Ramps = field(default_factory=Ramps)
    gen_commitment: Commitment = field(default_factory=Commitment)
    link_commitment: Commitment = field(default_factory=Commitment)
    reservoirs: Reservoirs = field(default_factory=Reservoirs)
    budgets: Budgets = field(default_factory=Budgets)
    delays: Delays = field(default_factory=Delays)
    assets: Assets = field(default_factory=Assets)
    proportions: Proportions = field(default_factory=Proportions)
    roles: Roles = field(default_factory=Roles)
    emergency_ratings: EmergencyRatings = field(default_factory=EmergencyRatings)
    controls: Controls = field(default_factory=Controls)
    steps: Steps = field(default_factory=Steps)
    regulated_taps: Labels = field(default_factory=no_labels)
    """The `controls` that have a voltage regulator, and so move in AC without being asked for."""
    q_curves: QCurves = field(default_factory=QCurves)
    compensators: Compensators = field(default_factory=Compensators)
    switches: Switches = field(default_factory=Switches)
    actions: Actions = field(default_factory=Actions)
    places: Places = field(default_factory=Places)
    baseline: Baseline = field(default_factory=Baseline)
    inverters: Inverters = field(default_factory=Inverters)
    constraints: Constraints = field(default_factory=Constraints)
    summed_constraints: Constraints = field(default_factory=Constraints)
    targets: Targets = field(default_factory=Targets)
    deviations: Deviations = field(default_factory=Deviations)
    loading_price: float | None = None
    """The cost of each percent of the highest loading of any branch in any period."""
    direct_nodes: IntArray = field(default_factory=no_rows)
    """Nodes of direct current or of another carrier. In AC they have no angle, and their branches only a resistance."""
    shunts_count_in_dc: bool = True
    """Whether ED and DC take the shunts' active power as load."""
    ac_faults: tuple[InputIssue, ...] = ()
    ac_assumptions: tuple[InputIssue, ...] = ()
    """Errors and input warnings that apply only to the methods with voltage and reactive power."""
    cost_assumptions: tuple[InputIssue, ...] = ()
    """Input warnings that apply only where cost is minimised: that the network has none, and what stands in for it."""
    time_faults: tuple[InputIssue, ...] = ()
    """Errors that apply only where there are periods."""
    study_faults: tuple[tuple[str, InputIssue], ...] = ()
    """Errors that apply only under `contingencies`, `expand`, a kind of control or an objective, with that name."""
    reading_notes: tuple[str, ...] = ()
    """The input warnings that reading gave. Each result repeats them in its notes."""
    assumed_vm_min: tuple[int, ...] = ()
    assumed_vm_max: tuple[int, ...] = ()
    """The rows of `voltage_limits` whose lower or upper limit the reader had to assume."""

    def _with_collected_warnings(self) -> Grid:
        notes = collected(self.reading_notes)
        return self if notes == self.reading_notes else replace(self, reading_notes=notes)

    def _storage_within_reservoirs(self) -> Units:
        """The storage units, with their net power also within what charging and discharging allow."""
        storage, tank = self.storage, self.reservoirs
        if len(tank) == 0:
            return storage
        least, most = tank.discharge_min_mw - tank.charge_max_mw, tank.discharge_max_mw - tank.charge_min_mw
        lower = spread(np.where(tank.discharge_sign > 0, least, -most), tank.unit, len(storage), -np.inf)
        upper = spread(np.where(tank.discharge_sign > 0, most, -least), tank.unit, len(storage), np.inf)
        return replace(
            storage, p_min_mw=np.maximum(storage.p_min_mw, lower), p_max_mw=np.minimum(storage.p_max_mw, upper)
        )

    def __repr__(self) -> str:
        tables = ("buses", "branches", "gens", "loads", "storage", "links", "periods")
        counts = ", ".join(f"{name}={len(getattr(self, name))}" for name in tables)
        return f"Grid({self.name!r}, {counts})"

    def _repr_html_(self) -> str:
        units = {"Generators": self.gens, "Loads": self.loads, "Storage": self.storage}
        in_service = {"Buses": self.buses.node > OFF, "Branches": self.branches.in_service}
        in_service |= {name: table.in_service for name, table in units.items()} | {"Links": self.links.in_service}
        rows = {name: _counted(on) for name, on in in_service.items() if on.size}
        if (periods := self.periods.shown) is not None:
            rows["Periods"] = f"{len(periods):,}, from {periods[0]} to {periods[-1]}"
        rows |= {"Capacity": _total_mw(self.gens), "Demand": _total_mw(self.loads)}
        cells = "".join(f"<tr><td>{name}</td><td>{escape(text)}</td></tr>" for name, text in rows.items())
        table = f'<table style="margin-left:0">{cells}</table>'
        return f'<div class="{PLAIN_TEXT}"><p><b>{escape(self.name)}</b></p>{table}</div>'


def _counted(on: BoolArray) -> str:
    return f"{on.size:,}" if on.all() else f"{on.size:,}, of which {(~on).sum():,} off"


def _total_mw(units: Units) -> str:
    """The sum of the upper limits, as a range if it changes over time."""
    total_mw = np.where(units.in_service, units.p_max_mw, 0.0).sum(axis=1)
    ends = dict.fromkeys(f"{end:,.6g}" for end in (total_mw.min(), total_mw.max()))
    return f"{' to '.join(ends)} MW" if np.isfinite(total_mw).all() else "unlimited"

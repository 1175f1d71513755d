"""The commands, their help and the flags of their own. A docstring's \\b keeps the next paragraph's lines."""

from typing import Annotated, Any

import typer
from typer import Argument, Option

from gridopf import __version__
from gridopf._cli.flags import Keywords, Network, Output, SolvedOutput, with_flags
from gridopf._cli.optional_values import WithOptionalValues
from gridopf._cli.process import emit
from gridopf._opf.options import KEYWORDS

app = typer.Typer(
    cls=WithOptionalValues,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _epilog(out: str, *examples: str) -> str:
    return f"--out takes {out}.\n\n\b\nExamples:\n" + "\n".join(f"  gridopf {example}" for example in examples)


_NOT_FOR_HOSTING = " ".join(name for name, keyword in KEYWORDS.items() if "hosting_capacity" in keyword.refused_by)
_FOR_ANALYSIS = "file", "contingencies", "emergency_rating", "default_limits", "voltage_depend_loads"
_NOT_FOR_ANALYSIS = " ".join({*Keywords.__annotations__, *Network.__annotations__}.difference(_FOR_ANALYSIS))
_TABLES_OUT = ".json, .xlsx or a folder"
_ANSWER_OUT = f".html, {_TABLES_OUT}"
_SOLVED_OUT = (
    f"{_ANSWER_OUT} for the result. The solved network keeps its own format: .m or .mat for MATPOWER, .nc for PyPSA, "
    "and with --format network, .json for pandapower or a folder for PyPSA"
)


def _show_version(wanted: bool) -> None:
    if wanted:
        emit(f"gridopf {__version__}")
        raise typer.Exit


@app.callback()
def commands(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Optimal power flow. Exits with 0 when solved, 1 when not solved, and 2 on bad input or a full disk."""


@app.command(
    epilog=_epilog(
        _SOLVED_OUT,
        "solve pandapower:case118 --certify --out study.html",
        "solve case300.m --method dc --losses --json",
        "solve case300.m --out result.json --out tables/ --out solved.m",
        "solve case300.m --load-scale 1.02 --warm-start result.json",
        "solve case300.m --load-scale 0.8,0.9,1 --ramp-limit 0.1",
        "solve net.json --controls taps,shunts --objective losses",
        "solve net.json --out solved.json --format network",
        "solve net.json --cost cost.csv --limits limits.xlsx --profiles day.csv",
        "solve net.json --soft --penalty load=3000",
        "solve year.nc --method dc --horizon 48 --overlap 24",
    )
)
@with_flags(Keywords, Network, Output, SolvedOutput)
def solve(**flags: Any) -> None:
    """Find the cheapest way to operate a network."""
    from gridopf._cli import solving

    solving.solve(flags)


@app.command(
    epilog=_epilog(
        _ANSWER_OUT,
        "diagnose pandapower:case300 --out why.html",
        "diagnose case300.m --method dc --load-scale 1.2 --json",
    )
)
@with_flags(Keywords, Network, Output)
def diagnose(**flags: Any) -> None:
    """Say whether a network has an answer, and if not, why."""
    from gridopf._cli import solving

    solving.diagnose(flags)


@app.command(
    epilog=_epilog(
        _SOLVED_OUT,
        "security pandapower:case9 --method dc",
        "security net.json --contingencies line:3,gen:2 --emergency-rating 1.2",
        "security grid.nc --method dc --redispatch-limit 0.1 --soft --out n-1.html",
    )
)
@with_flags(Keywords, Network, Output, SolvedOutput)
def security(**flags: Any) -> None:
    """Find the cheapest operation that survives any outage.

    This is solve, with --contingencies n-1 unless you name others.
    """
    from gridopf._cli import solving

    solving.solve({**flags, "contingencies": flags["contingencies"] or ["n-1"]})


@app.command(
    epilog=_epilog(_TABLES_OUT, "compare pandapower:case118", "compare case300.m --losses --load-scale 1.05 --json")
)
@with_flags(Keywords, Network, Output, without="method solver certify warm_start")
def compare(
    *, sdp: Annotated[bool, Option("--sdp", help="Also solve the semidefinite relaxation.")] = False, **flags: Any
) -> None:
    """Show cost, gap and time for ED, DC, SOCP and AC.

    The gap is how far a cost lies below that of AC. Only those of SOCP and SDP are bounds.
    """
    from gridopf._cli import studies

    studies.compare(flags, with_sdp=sdp)


@app.command(
    "hosting-capacity",
    epilog=_epilog(
        _ANSWER_OUT,
        "hosting-capacity pandapower:case9 --buses 4,6,8",
        "hosting-capacity net.json --kind load --power-factor 0.95 --out capacity.xlsx",
        "hosting-capacity net.json --buses 12,40 --together --contingencies n-1",
    ),
)
@with_flags(Keywords, Network, Output, without=f"penalty sdp {_NOT_FOR_HOSTING}")
def hosting_capacity(
    *,
    buses: Annotated[list[str] | None, Option(metavar="IDS", help="Buses between commas; all by default.")] = None,
    kind: Annotated[str, Option(help="What to connect: generation or load.")] = "generation",
    together: Annotated[bool, Option("--together", help="At all the buses at once, not at each alone.")] = False,
    power_factor: Annotated[float, Option(help="Positive if a generator feeds Q or a load draws it.")] = 1.0,
    method: Annotated[str, Option(help="The formulation: dc or ac.")] = "ac",
    **flags: Any,
) -> None:
    """Find how much new generation or load fits at each bus."""
    from gridopf._cli import studies

    studies.hosting_capacity({**flags, "method": method}, buses, kind, together, power_factor)


@app.command(
    epilog=_epilog(
        ".html, .json or .xlsx for the summary, and a folder to save every result in as it goes. The same command "
        "then resumes a run that was cut short",
        "sweep pandapower:case118 --load-scale 0.8,0.9,1,1.1",
        "sweep net.json --scenarios scenarios.csv --out runs/ --out summary.xlsx",
    )
)
@with_flags(Keywords, Network, Output, without="out_format max_switching")
def sweep(
    *,
    load_scale: Annotated[str | None, Option(help="A factor on all loads for each scenario: 0.8,0.9,1.")] = None,
    scenarios: Annotated[
        str | None,
        Option(metavar="TABLE", help="A CSV or xlsx file of scenario,load_scale,outages and such as load.p_mw.5."),
    ] = None,
    workers: Annotated[int | None, Option(help="How many processes to use; by default one for each core.")] = None,
    **flags: Any,
) -> None:
    """Solve many scenarios of one network, on all cores."""
    from gridopf._cli import studies

    studies.sweep({**flags, "load_scale": load_scale}, scenarios, workers)


@app.command(
    epilog=_epilog(
        _TABLES_OUT,
        "sensitivities net.json --out emissions.xlsx",
        "sensitivities pandapower:case30 --of bus.lmp --columns 7",
        "sensitivities case300.m --method dc --of gen.p_mw --wrt rating --rows gen:2,gen:3 --json",
    )
)
@with_flags(
    Keywords,
    Network,
    Output,
    without="controls exclusive_storage horizon overlap soft penalty contingencies emergency_rating redispatch_limit "
    "max_switching tap_cost max_tap_moves",
)
def sensitivities(
    *,
    of: Annotated[str | None, Option(metavar="TABLE.COLUMN", help="What moves, such as bus.lmp or gen.p_mw.")] = None,
    wrt: Annotated[
        str | None, Option(help="With what: demand_mw, the default, demand_mvar, marginal_cost, max_p_mw or rating.")
    ] = None,
    rows: Annotated[list[str] | None, Option(metavar="IDS", help="Only these of --of: 4,6 or gen:2,gen:3.")] = None,
    columns: Annotated[list[str] | None, Option(metavar="IDS", help="Only these of --wrt.")] = None,
    method: Annotated[str, Option(help="The formulation: ed, dc or ac.")] = "ac",
    **flags: Any,
) -> None:
    """Show how the optimum would move with demand, costs or limits.

    Without --of, show each bus's marginal emissions.
    """
    from gridopf._cli import derivatives

    derivatives.run({**flags, "method": method}, of, wrt, rows, columns)


@app.command(epilog=_epilog(_ANSWER_OUT, "report result.json", "report tables/ --out study.html --out study.xlsx"))
@with_flags(Output)
def report(*, saved: Annotated[str, Argument(help="A .json file or a folder that --out wrote.")], **flags: Any) -> None:
    """Show a saved result, or write it in another format."""
    from gridopf._cli import solving

    solving.report(saved, flags)


@app.command(
    "contingency-analysis",
    epilog=_epilog(
        _TABLES_OUT,
        "contingency-analysis pandapower:case118 --emergency-rating 1.2",
        "contingency-analysis result.json --result --contingencies all --out outages.xlsx",
    ),
)
@with_flags(Keywords, Network, Output, without=_NOT_FOR_ANALYSIS)
def contingency_analysis(
    *,
    result: Annotated[bool, Option("--result", help="The file is a saved AC result, and not a network.")] = False,
    **flags: Any,
) -> None:
    """Run the AC power flow after each outage, at the set points.

    It exits with 1 unless every outage stays within the limits.
    """
    from gridopf._cli import contingencies

    contingencies.analyse(flags, result)


@app.command("compile")
def compile_kernels() -> None:
    """Compile all of the solver now, for an image or a cluster."""
    from gridopf._cli.compiling import compile_all

    compile_all()


@app.command()
def solvers() -> None:
    """List the solvers, and how to install a missing one."""
    from gridopf._cli.output import show_solvers

    show_solvers()

"""`nox` runs the linters and the tests, each in an environment that it sets up."""

from pathlib import Path

import nox

nox.options.default_venv_backend = "venv"
nox.options.reuse_venv = "yes"
nox.options.sessions = ["lint", "pandapower", "pypsa"]
PROJECT = nox.project.load_toml("pyproject.toml")


def _install(session: nox.Session, extras: str, *groups: str) -> None:
    session.install("--quiet", "--editable", f".[{extras}]", *nox.project.dependency_groups(PROJECT, *groups))


@nox.session
def lint(session: nox.Session) -> None:
    """Ruff on all code, strict mypy on the source, and the layers."""
    session.install("--quiet", "--editable", ".", *nox.project.dependency_groups(PROJECT, "lint"))
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")
    session.run("mypy")
    session.run("lint-imports")


@nox.session
def pandapower(session: nox.Session) -> None:
    """All tests, beside pandapower. It needs pandas 2, which holds PyPSA at 1.2."""
    _install(session, "all", "test", "test-pandapower")
    session.run("pytest", "--quiet", "--numprocesses=auto", *session.posargs)


@nox.session
def pypsa(session: nox.Session) -> None:
    """The tests that touch pandas or PyPSA, beside PyPSA 1.4 and pandas 3."""
    session.install("--quiet", "pypsa>=1.4,<2")
    _install(session, "pypsa,files", "test")
    core = [f"tests/core/test_{name}.py" for name in ("ac_model", "diagnosis", "linopy", "soft", "time_options")]
    session.run(
        "pytest", "--quiet", "--numprocesses=auto", *(session.posargs or ["tests/pypsa_host", "tests/tables", *core])
    )


@nox.session(reuse_venv=False)
@nox.parametrize("origin", ["wheel", "git"])
def installed(session: nox.Session, origin: str) -> None:
    """The README's example, installed as a user would and run outside the checkout."""
    checkout, scratch = Path.cwd(), Path(session.create_tmp()).resolve()
    if origin == "wheel":
        session.run("pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", str(scratch), ".")
        session.install("--quiet", f"{next(scratch.glob('*.whl'))}[pandapower]")
    else:
        url = checkout.as_uri().replace("file://", "file://localhost", 1)  # Older pips insist on a host.
        session.install("--quiet", f"gridopf[pandapower] @ git+{url}")
    session.chdir(scratch)
    session.run("gridopf", "solve", "pandapower:case118")
    session.run("python", "-c", (checkout / "README.md").read_text().split("```python")[1].split("```")[0])

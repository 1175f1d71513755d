"""`nox` runs the linters and the tests, each in an environment that it sets up."""

from pathlib import Path

import nox

nox.options.default_venv_backend = "venv"
nox.options.reuse_venv = "yes"
nox.options.sessions = ["lint", "pandapower"]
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
    """The tests, beside pandapower."""
    _install(session, "pandapower", "test", "test-pandapower")
    session.run("pytest", "--quiet", "--numprocesses=auto", *session.posargs)


@nox.session(reuse_venv=False)
@nox.parametrize("origin", ["wheel", "git"])
def installed(session: nox.Session, origin: str) -> None:
    """The README's example, installed as a user would and run outside the checkout."""
    checkout, scratch = Path.cwd(), Path(session.create_tmp()).resolve()
    if origin == "wheel":
        session.run("pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", str(scratch), ".")
        session.install("--quiet", f"{next(scratch.glob('*.whl'))}[pandapower]")
    else:
        session.install("--quiet", f"gridopf[pandapower] @ git+{checkout.as_uri()}")
    session.chdir(scratch)
    session.run("gridopf", "solve", "pandapower:case118")
    session.run("python", "-c", (checkout / "README.md").read_text().split("```python")[1].split("```")[0])

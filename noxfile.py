"""`nox` runs the linters and the tests, each in an environment that it sets up.

The checkout is installed in place, so the environments share the kernels that numba caches beside the source.
"""

import os
import platform
import shutil
from contextlib import suppress
from pathlib import Path

import nox
from nox.command import CommandFailed

nox.options.default_venv_backend = "uv|venv"
nox.options.reuse_venv = "yes"
nox.options.sessions = ["lint", "pandapower", "pypsa"]
PROJECT = nox.project.load_toml("pyproject.toml")
UV_COMPILE = "uv", "pip", "compile", "--quiet", "--upgrade", "pyproject.toml"
TESTS_OF_PYPSA_AND_PANDAS = [
    *("tests/bridge/pypsa", "tests/bridge/tables", "tests/bridge/test_time_options.py", "tests/released"),
    "tests/formulations/test_ac_model.py",
    *(f"tests/opf/test_{name}.py" for name in ("diagnosis", "linopy", "soft")),
    *(f"tests/results/files/test_{name}.py" for name in ("networks", "saving")),
    *(f"tests/results/report/test_{name}.py" for name in ("notebook", "page", "plots")),
    *(f"tests/studies/sweep/test_{name}.py" for name in ("folder", "hosts")),
    "tests/studies/hosting/test_pypsa.py",
    "tests/linopy_solver",
    "tests/test_examples.py",
]
TESTS_OF_LOWEST_VERSIONS = [
    *("tests/test_installing.py", "tests/solvers/test_outside_options.py", "tests/cli/test_cli.py"),
    *("tests/opf/test_linopy.py", "tests/released", "tests/results/files/test_networks.py"),
    *("tests/bridge/pandapower/test_runopp.py", "tests/bridge/pypsa/test_known_answers.py"),
    *(
        "tests/bridge/tables/test_workbooks.py",
        "tests/results/report/test_page.py",
        "tests/results/report/test_plots.py",
    ),
    *("tests/studies/sweep/test_workers.py", "tests/solvers/test_orderings.py"),
    "--deselect=tests/cli/test_cli.py::test_compiling_is_announced_once_and_then_cached",  # It compiles all again.
]
# For each system, uv's name and the tags of the wheels that pip may take.
PLATFORMS = {
    "windows": ("x86_64-pc-windows-msvc", "win_amd64"),
    "macos-arm": ("aarch64-apple-darwin", "macosx_14_0_arm64"),
    "linux-arm": ("aarch64-manylinux_2_28", *(f"manylinux_2_{glibc}_aarch64" for glibc in range(17, 29))),
}


def _install(session: nox.Session, *targets: str, groups: tuple[str, ...]) -> None:
    session.install("--quiet", "--editable", *targets, *nox.project.dependency_groups(PROJECT, *groups))


def _install_browser(session: nox.Session) -> None:
    """Debian's Chromium for root, as in a container, and else Playwright's. Without one, the browser test skips."""
    if any(map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "chrome"))):
        return
    with suppress(CommandFailed):
        if _is_root_on_debian():
            for step in (["update"], ["install", "--yes", "--no-install-recommends", "chromium"]):
                session.run_install(
                    "apt-get", *step, env={"DEBIAN_FRONTEND": "noninteractive"}, external=True, silent=True
                )
        else:
            session.run_install("playwright", "install", "chromium", silent=True)


def _is_root_on_debian() -> bool:
    """Not on Ubuntu, whose package of that name only points to a snap."""
    try:
        return platform.freedesktop_os_release()["ID"] == "debian" and os.geteuid() == 0
    except OSError:
        return False


def _test(session: nox.Session, *paths: str) -> None:
    # uv compiles no bytecode, so unless Python may keep it, each process that a test starts compiles all its imports.
    session.env["PYTHONDONTWRITEBYTECODE"] = None
    session.run("pytest", "--quiet", "--numprocesses=auto", "--dist=worksteal", *(session.posargs or paths))


@nox.session
def lint(session: nox.Session) -> None:
    """Ruff on all code, strict mypy on the source, and the layers."""
    _install(session, ".", groups=("lint",))
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")
    session.run("mypy")
    session.run("lint-imports")


@nox.session
def pandapower(session: nox.Session) -> None:
    """All tests, beside pandapower. It needs pandas 2, which holds PyPSA at 1.2."""
    _install(session, ".[all]", groups=("test", "test-pandapower"))
    _install_browser(session)
    _test(session)


@nox.session
def pypsa(session: nox.Session) -> None:
    """The tests that touch pandas or PyPSA, beside PyPSA 1.4 and pandas 3."""
    _install(session, ".[pypsa,files,metis,plot]", "pypsa>=1.4", groups=("test",))
    _test(session, *TESTS_OF_PYPSA_AND_PANDAS)


@nox.session
def manual(session: nox.Session) -> None:
    """The manual as a site, in build/site. A broken link fails it."""
    _install(session, ".", groups=("manual",))
    session.run("mkdocs", "build")


@nox.session(reuse_venv=False, venv_backend="venv")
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


@nox.session(venv_backend="uv")
def lowest(session: nox.Session) -> None:
    """Tests of each dependency's use, on the lowest versions that pyproject.toml allows."""
    scratch = Path(session.create_tmp()).resolve()
    pins = str(scratch / "lowest.txt")
    choice = "--extra=all", "--resolution=lowest-direct"
    session.run_install(*UV_COMPILE, *choice, f"--output-file={pins}", silent=True)
    _install(session, ".[all]", f"--constraint={pins}", groups=("test",))
    session.env["NUMBA_CACHE_DIR"] = str(scratch / "kernels")  # Another numba would replace the others' kernels.
    session.env["PYTHONDONTWRITEBYTECODE"] = None
    session.run("pytest", "--quiet", *(session.posargs or TESTS_OF_LOWEST_VERSIONS))


@nox.session(venv_backend="venv")
@nox.parametrize("system", list(PLATFORMS))
def wheels(session: nox.Session, system: str) -> None:
    """A plain install finds a wheel for everything on another system, and so needs no compiler."""
    target, *tags = PLATFORMS[system]
    scratch = Path(session.create_tmp())
    pins, only_wheels = str(scratch / "pins.txt"), "--only-binary=:all:"
    session.install("--quiet", "uv")
    download = "pip", "download", "--quiet", only_wheels, f"--dest={scratch}", *(f"--platform={tag}" for tag in tags)
    session.run(*download, ".")
    # pip evaluates markers for this machine and not for the target, so it is also given the list that uv finds there.
    choice = f"--python-platform={target}", only_wheels
    session.run(*UV_COMPILE, *choice, f"--output-file={pins}", silent=True)
    session.run(*download, "--no-deps", f"--requirement={pins}")

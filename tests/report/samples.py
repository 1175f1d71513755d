"""Small results whose numbers can be worked out by hand."""

from dataclasses import replace

import pytest

import gridopf
from gridopf._model.arrays import objects
from tests import cases

HOSTILE = "<script>alert(1)</script> $\\nope{$ <b>&amp;\"'"


def renamed(grid, text=HOSTILE):
    """The grid with `text` as its own name, and in the id and name of every element."""

    def relabelled(table):
        ids = objects(f"{text}{label}" for label in table.labels.id)
        return replace(table, labels=replace(table.labels, id=ids, name=objects([text] * len(ids))))

    names = ("buses", "nodes", "branches", "gens", "loads", "voltage_limits")
    return replace(grid, name=text, **{name: relabelled(getattr(grid, name)) for name in names})


def congested():
    """60 MW at 10 per MWh fill the line, and 40 MW at 50 make up the load of 100 MW: 2,600 an hour."""
    return gridopf.read(cases.two_buses(rating=60))


def overloaded():
    """The one generator has to send 100 MW over a line for 80."""
    return gridopf.read(cases.two_buses(rating=80, gens=[cases.gen(1)], costs=[cases.polynomial(10, 0)]))


def failure(grid, method="dc", **keywords):
    with pytest.raises(gridopf.NotSolved) as caught:
        gridopf.solve(grid, method, **keywords)
    return caught.value

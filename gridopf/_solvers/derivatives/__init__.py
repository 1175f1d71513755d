"""How an optimum moves with its problem: the KKT system of the limits that bind, factored once."""

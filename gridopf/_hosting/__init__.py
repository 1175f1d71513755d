"""How much more generation or load fits into a grid."""

from gridopf._hosting.capacity import HostingCapacity
from gridopf._hosting.study import hosting_capacity

__all__ = ["HostingCapacity", "hosting_capacity"]

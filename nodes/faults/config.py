"""The `[faults]` table."""

from nodes.settings import Table


class FaultsConfig(Table):
    pass

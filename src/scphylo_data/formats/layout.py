"""What each column of a table is for, as the readers of copy numbers and of variants learn it from the header."""

from dataclasses import dataclass, field

from scphylo_data.inputs.states import MAX_STATE
from scphylo_data.text.table import Table


@dataclass(frozen=True)
class Layout:
    """A table whose format has been recognised.

    Attributes
    ----------
    format
        The name of the layout, such as `"wide"` or `"long"`.
    roles
        The column that plays each role, such as `"cell"`, `"chr"` or `"state"`.
    value_columns
        In a matrix, the columns that hold its entries.
    max_value
        A copy number above this is an error.
    """

    format: str
    table: Table
    roles: dict[str, int]
    value_columns: list[int] = field(default_factory=list)
    max_value: float = MAX_STATE

    def annotation_columns(self) -> list[int]:
        """The named columns of a matrix that have no role and hold no entries, and so describe its rows."""
        used = {*self.value_columns, *self.roles.values()}
        return [column for column, name in enumerate(self.table.header) if name and column not in used]

"""Two matrices, and perhaps tables of their rows and nodes, become a model here."""

from pathlib import Path

from jaxmodal._errors import InputError
from jaxmodal._structures.model import Model
from jaxmodal.io._meaning.dofs import labels_in, points_in, read_rows
from jaxmodal.io._meaning.heights import node_tables
from jaxmodal.io._meaning.loaded import FilePath
from jaxmodal.io._meaning.matrices import on_same_rows, read_matrix
from jaxmodal.io._notes import idle_notes, told
from jaxmodal.io._tables.headers import Role
from jaxmodal.io._tables.table import Table, names
from jaxmodal.io._words import listed


class LoadedModel(Model):
    """A model that remembers what `read_dof_modes` needs of its files.

    Attributes:
        unit, notes, summary: As for a structure.
    """

    notes: tuple[str, ...] = ()
    summary: str = ""
    unit: str | None = None
    _row_table: Table | None = None

    def row_name(self, row: int) -> str:
        """Files count from 1."""
        return f"dof {row + 1} (row {row})" if self.dofs is None else super().row_name(row)


def read_model(
    mass: FilePath,
    stiffness: FilePath,
    dofs: FilePath | None = None,
    nodes: FilePath | None = None,
    *,
    mass_from: str | None = None,
    stiffness_from: str | None = None,
    decimal: str | None = None,
) -> LoadedModel:
    """Read a finite-element model. The matrices stay sparse.

    Args:
        mass, stiffness: Matrix Market, Harwell-Boeing, Nastran's DMIG, Abaqus's .mtx,
            CalculiX's .mas and .sti, .mat, .npz or .npy.
        dofs: A table of the rows, such as dof,node,direction, ANSYS's .mapping or CalculiX's .dof.
            The files of Nastran and Abaqus need none.
        nodes: A table of node,x,y,z, a universal file, or a deck of Abaqus, CalculiX or Nastran.
        mass_from, stiffness_from: The variables, if they are not M and K.
    """
    given = [
        read_matrix(Path(mass), "mass", mass_from, decimal),
        read_matrix(Path(stiffness), "stiffness", stiffness_from, decimal),
    ]
    masses, springs, labels = on_same_rows(*given)
    origins = {"mass": given[0].origin, "stiffness": given[1].origin}
    unit = None
    notes, table, points = idle_notes(stiffness, dofs=dofs and labels), None, None
    size = springs.shape[0]
    if dofs is not None and labels is None and masses.shape[0] == size:
        table = read_rows(Path(dofs), size, decimal)
        (labels, columns), points = labels_in(table), points_in(table)
        origins["dofs"] = f"{columns} of {dofs}"
        notes += table.notes
    if nodes is not None:
        tables = node_tables(nodes, decimal)
        found = ((x, own) for x in reversed(tables) if (own := points_in(x)))  # UFF's is last
        listing, points = next(found, (tables[0], None))
        if not points:
            raise listing.error(
                f"expected the columns node, x, y and z, not {names(listing.columns)}"
            )
        unit = next((c.length_unit for c in listing.having(Role.COORDINATE)), None)
        origins["nodes"], notes = str(nodes), notes + listing.notes
    summary = "; ".join(f"{what} from {origin}" for what, origin in origins.items())
    try:
        model = LoadedModel(masses, springs, labels, nodes=points)
    except InputError as error:
        raise InputError(f"{error} ({summary})") from None
    if points and model.nodal_rows:
        unplaced = [name for name in model.nodal_rows.names if name not in points]
        notes += [f"node {listed(unplaced)} has no coordinates, and is not drawn"] * bool(unplaced)
    model.notes, model.summary, model._row_table = told(notes), summary, table
    model.unit = unit
    return model

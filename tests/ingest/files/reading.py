"""A file's rows as plain lists, without a sketch."""

from scipy import sparse

from sketchfit.core.hashing import id_bytes
from sketchfit.core.settings import Settings
from sketchfit.features.feature import Feature
from sketchfit_kafka.ingest.columns import ids_in
from sketchfit_kafka.ingest.files.opening import Dialect, open_table
from sketchfit_kafka.ingest.files.roles import Roles
from sketchfit_kafka.ingest.files.rows import RowReader

FEATURES = ("visits", "spend", Feature("city", ["Zürich", "New York, NY"]))
ROLES = Roles("churned", id="id")


def read(path, data, features=FEATURES, roles=ROLES, **dialect):
    """Each row's id, label and columns."""
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    found = []
    with open_table(path, Dialect(**dialect), roles.names) as table:
        for rows in RowReader(table, Settings(features=features), roles, {}).rows():
            ids = map(id_bytes, ids_in(rows.ids).tolist())
            matrix = sparse.csr_array(rows.changes[-1].updates.matrix).toarray().tolist()
            found += zip(ids, rows.after.labels.tolist(), matrix, strict=True)
    return found

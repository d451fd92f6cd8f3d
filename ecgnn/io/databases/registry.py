"""The databases by name: the public ones, registered ones, and those of installed packages."""

from functools import cache
from typing import TYPE_CHECKING

from ecgnn.errors import InputError
from ecgnn.io.databases._shipped import SHIPPED
from ecgnn.io.databases.description import Database, Teaching

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

# Each public database's folder under PhysioNet's /files/, or None if PhysioNet does not hold it.
DATABASES = {one.name: one._download.folder if one._download else None for one in SHIPPED}
# Training has these sources besides the databases. A user's folder has one per kind of label.
OWN_WAVES, OWN_RHYTHMS, OWN_INTERVALS, OWN_UNLABELLED = (
    "folder", "folder (rhythms)", "folder (intervals)", "folder (unlabelled)",
)  # fmt: skip
_ROUGH = Teaching(all_lead="rough", exact_leads=False)
_OTHER_SOURCES = {
    OWN_WAVES: Teaching(),
    OWN_RHYTHMS: Teaching(
        "beats", is_holter=True, rhythms_are_readable=True, artefacts_are_flutter=True
    ),
    **dict.fromkeys((OWN_INTERVALS, OWN_UNLABELLED, "simulated"), _ROUGH),
}
_TEACHING_BY_COVERAGE = {"beats": Teaching("beats"), "none": Teaching("nothing")}
_registered = {one.name: one for one in SHIPPED}


def register_database(database: Database, *, replace: bool = False) -> None:
    """Let `load_record`, `record_names`, evaluation and training take a database's name.

    It holds for this process. For the ``ecgnn`` command and for other processes, a package
    declares its `Database` as an entry point of the group ``ecgnn.databases``, under its name.

    Parameters
    ----------
    database : Database
        The description.
    replace : bool
        Let it take the place of one of the same name. A public database cannot be replaced.
    """
    if not isinstance(database, Database):
        raise InputError(f"Expected an ecgnn.io.Database, not a {type(database).__name__}.")
    name = database.name
    if name in DATABASES or name in _OTHER_SOURCES:
        raise InputError(f"The name {name} is ecgnn's own. Give the database another.")
    if not replace and _registered.get(name, database) is not database:
        raise InputError(
            f"Another database is registered as {name}. Choose another name, or pass replace=True."
        )
    _registered[name] = database


@cache
def _declared() -> "EntryPoints":
    from importlib.metadata import entry_points

    return entry_points(group="ecgnn.databases")


def database_names() -> list[str]:
    """The name of every database. No other package is imported for it."""
    return list(dict.fromkeys([*_registered, *sorted(_declared().names)]))


def database_named(name: str) -> Database:
    """The description of a database. A package that declares one is imported only now."""
    for entry in _declared().select(name=name):
        where = f"The entry point `{name} = {entry.value}` of ecgnn.databases"
        try:
            database = entry.load()
        except Exception as error:
            raise InputError(f"{where} cannot be loaded: {error!r}.") from error
        if not isinstance(database, Database) or database.name != name:
            raise InputError(f"{where} must be an ecgnn.io.Database whose name is {name}.")
        if name in _OTHER_SOURCES or _registered.setdefault(name, database) is not database:
            raise InputError(f"{where} has a name that is taken. Rename it, or uninstall it.")
    if name not in _registered:
        raise InputError(f"Unknown database {name!r}. Choose from {', '.join(database_names())}.")
    return _registered[name]


def teaching_of(source: str) -> Teaching:
    """What is learnt from a database, from the user's ``folder`` or from ``simulated`` ECGs."""
    if source in _OTHER_SOURCES:
        return _OTHER_SOURCES[source]
    database = database_named(source)
    return database._teaching or _TEACHING_BY_COVERAGE.get(str(database.coverage), Teaching())

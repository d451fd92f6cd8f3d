from ._beats import BeatDataModule as BeatDataModule
from ._context import ContextDataModule as ContextDataModule
from ._gmf import GMFDataModule as GMFDataModule
from ._lead_locator import LeadLocatorDataModule as LeadLocatorDataModule
from ._locator import LocatorDataModule as LocatorDataModule
from ._own_beats import OwnBeatDataModule as OwnBeatDataModule
from ._table_targets import FindingsDataModule as FindingsDataModule

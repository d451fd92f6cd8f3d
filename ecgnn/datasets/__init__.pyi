from ._context import ContextDataModule as ContextDataModule
from ._gmf import GMFDataModule as GMFDataModule
from ._locator import LocatorDataModule as LocatorDataModule

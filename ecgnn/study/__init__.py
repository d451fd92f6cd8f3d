"""The ECGs of a QT study: replicate strips from Holters, at set times."""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)

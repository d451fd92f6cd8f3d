"""What a `Result` makes on first use: amplitudes, windows, median beat, features and plot."""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)

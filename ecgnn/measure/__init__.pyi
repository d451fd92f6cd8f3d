from .windows import corrected_qt as corrected_qt

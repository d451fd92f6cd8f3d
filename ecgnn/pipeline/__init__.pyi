from ._many import delineate_many as delineate_many
from ._stream import Stream as Stream
from .delineator import METHODS as METHODS
from .delineator import Delineator as Delineator
from .delineator import delineate as delineate
from .embedding import embed as embed

from .exceptions import QLSPError as QLSPError
from .exceptions import QLSPWarning as QLSPWarning

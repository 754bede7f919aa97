"""The Tektronix AWG5208 and AWG5014C as players.

The drivers' public file builders store a waveform again for every step that plays it. So the
files are put together here, from the parts that those builders use.
"""

from .awg5014 import AWG5014C
from .awg5208 import AWG5208

__all__ = ["AWG5014C", "AWG5208"]

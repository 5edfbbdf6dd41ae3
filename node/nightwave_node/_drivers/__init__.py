"""Serial radars, by the name that `--radar` takes."""

from nightwave_node._drivers.framing import Driver
from nightwave_node._drivers.iwr6843 import Iwr6843
from nightwave_node._drivers.mr60bha1 import Mr60bha1
from nightwave_node._drivers.mr60bha2 import Ld6002, Mr60bha2

DRIVERS: dict[str, type[Driver]] = {
    "mr60bha2": Mr60bha2,
    "ld6002": Ld6002,
    "mr60bha1": Mr60bha1,
    "r60abd1": Mr60bha1,
    "iwr6843": Iwr6843,
}

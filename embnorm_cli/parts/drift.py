"""Notice that a line's light moves towards the limit of what is corrected."""

import math

from embnorm_cli.parts.model_file import RECIPES
from embnorm_cli.reports.record import Record
from embnorm_cli.run.drift import WINDOW, Drift


class LightDrift(Drift):
    """The light is 1 for the references, and is corrected up to the factor `limit` either way."""

    def warning(self, record: Record) -> str | None:
        most = RECIPES[record["settings"]["preset"]].most_light
        if not (moved := self.add(record["alignment"]["light"], most)):
            return None
        return (
            f"the light is drifting: the last {WINDOW} images have {moved[1]:.0%} of the "
            f"references' light, and the first had {moved[0]:.0%}. Only {1 / most:.0%} to "
            f"{most:.0%} is corrected. Check the lamp and the exposure."
        )

    def drifts(self, start: float, now: float, limit: float) -> bool:
        """Once it uses half of that range, and has moved by a quarter of it."""
        if min(start, now) <= 0:
            return False
        used, at_first, reach = abs(math.log(now)), abs(math.log(start)), math.log(limit)
        return used >= max(reach / 2, at_first) and abs(math.log(now / start)) >= reach / 4

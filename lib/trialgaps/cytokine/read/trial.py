"""Assay results as they are being read."""

from trialgaps.brief import frozen
from trialgaps.read.trial import Trial


@frozen
class CytokineTrial(Trial):
    """A trial whose subjects may cross between arms."""

    @property
    def crosses(self) -> bool:
        if not self.has("subject", "group"):
            return False
        arms = self.text("group").mask((self.text("group") == "") | self.before_treatment)
        return bool((arms.groupby(self.level("subject")).nunique() > 1).mean() >= 0.25)

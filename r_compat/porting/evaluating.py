"""Make the calls of a port here. Each is made once, since later calls take the results of earlier ones."""

import functools
from typing import Any

import mgwrsar_py
from r_compat.porting.as_in_r import call_as_in_r
from r_compat.porting.translating import Data, Distance, Part, Step


class Evaluator:
    """Makes the steps of a script, and keeps their values. `compat` names the faults that can be copied."""

    def __init__(self, compat: str) -> None:
        self.compat = compat
        self.value = functools.cache(self._run)

    def resolved(self, value: Any, with_faults: bool | None) -> Any:
        """Return an argument with values in place of its references to data and to earlier steps."""
        if isinstance(value, dict):
            return {key: self.resolved(item, with_faults) for key, item in value.items()}
        if isinstance(value, list):
            return [self.resolved(item, with_faults) for item in value]
        if isinstance(value, Part):
            return functools.reduce(getattr, value.path, self.value(value.step, with_faults))
        if isinstance(value, Distance):
            return value.made(self.resolved(list(value.arguments), with_faults))
        return value.needed if isinstance(value, Data) else value

    def _run(self, step: Step, with_faults: bool | None) -> Any:
        """Make the call under R's settings, with or without R's faults; or for None, as the script will."""
        arguments = self.resolved(step.arguments, with_faults)
        owner = arguments.pop("model") if step.is_method else mgwrsar_py
        compat = self.compat if with_faults else None
        return call_as_in_r(
            getattr(owner, step.function), arguments, {} if with_faults is None else step.settings, compat
        )

"""A property that is computed once for each object, and that holds no lock.

Under Python 3.11, the standard one has a single lock for all objects of a class. A process that is forked
while another thread holds it would wait for ever. Python 3.12 dropped the lock, as this does.
"""

import functools
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Stores the method's value in the object, where later look-ups find it first."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            value = vars(instance)[self.attrname] = self.func(instance)
            return value

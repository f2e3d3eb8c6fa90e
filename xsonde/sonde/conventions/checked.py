"""What the parts of a convention share."""

from dataclasses import dataclass, fields
from typing import ClassVar, Generic, TypeVar

from xsonde.core.errors import XsondeError, check_choice

T = TypeVar("T")


@dataclass(frozen=True)
class Checked:
    """Refuses a misspelt choice, and a size that is negative or not a number."""

    _CHOICES: ClassVar[dict[str, tuple[str, ...]]] = {}
    _SIGNED: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for part in fields(self):
            name, value = f"{type(self).__name__}.{part.name}", getattr(self, part.name)
            if isinstance(part.default, tuple):
                value = tuple(value) if isinstance(value, tuple | list) else (value,)
                object.__setattr__(self, part.name, value)
            if part.name in self._CHOICES:
                for choice in value if isinstance(value, tuple) else (value,):
                    check_choice(name, str(choice), self._CHOICES[part.name])
            elif part.type is float or isinstance(value, float | int):
                is_number = isinstance(value, float | int) and value == value
                if not is_number or (value < 0 and part.name not in self._SIGNED):
                    raise XsondeError(f"{name} must be a plain number, 0 or more, not {value!r}")


@dataclass(frozen=True)
class ByMaker(Checked, Generic[T]):
    """One value for ENSCI sondes and one for Science Pump's."""

    ensci: T
    spc: T

"""Let a command take its options in typed groups, where typer wants one flat signature."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import is_dataclass
from functools import wraps
from typing import Any

Command = Callable[..., int]


def grouped(*, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Each parameter that is a dataclass stands for its fields, less those in `without`."""

    def flatten(command: Command) -> Command:
        flat: list[inspect.Parameter] = []
        groups: dict[str, tuple[Any, list[str]]] = {}
        for name, parameter in inspect.signature(command).parameters.items():
            group = parameter.annotation
            if not (isinstance(group, type) and is_dataclass(group)):
                flat.append(parameter)
                continue
            fields = inspect.signature(group).parameters
            groups[name] = group, [field for field in fields if field not in without]
            flat += [fields[field] for field in groups[name][1]]

        @wraps(command)
        def call(**given: Any) -> int:
            made = {
                name: group(**{field: given.pop(field) for field in fields})
                for name, (group, fields) in groups.items()
            }
            return command(**made, **given)

        by_name = [one.replace(kind=inspect.Parameter.KEYWORD_ONLY) for one in flat]
        call.__signature__ = inspect.Signature(by_name)  # type: ignore[attr-defined]
        call.__annotations__ = {one.name: one.annotation for one in flat}
        return call

    return flatten

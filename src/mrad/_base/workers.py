"""Running tasks: here, or on other cores or machines behind the same few methods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar, cast

from mrad._base.errors import InputError, MradError, MradWarning, named
from mrad._base.warnings import collecting, warn

T = TypeVar("T")
# A task's result, or a stand-in for it that can be given to a further task.
Handle = Any


class Workers:
    """Runs each task at once, in this thread. Series are dealt into this many `shards`."""

    shards = 1

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Handle:
        """Any handle among `arguments` reaches `task` as its value."""
        return task(*arguments)

    def submit_heavy(self, task: Callable[..., Any], *arguments: Any) -> Handle:
        """For a task that holds the interpreter's lock, and so needs a process of its own."""
        return self.submit(task, *arguments)

    def is_worth_sharing(self, series: int, bins: int) -> bool:
        """Whether detecting in so many series, with so many bins in all, repays `submit_heavy`."""
        return False

    def place(self, value: Any) -> Handle:
        return value

    def gather(self, handles: Sequence[Handle]) -> list[Any]:
        return list(handles)


@dataclass(frozen=True)
class Attempt(Generic[T]):
    """A task's value or error, with its warnings, so that all three can travel."""

    value: T | None
    warnings: list[MradWarning] = field(default_factory=list)
    error: MradError | None = None

    def result(self) -> T:
        if self.error:
            raise self.error
        return cast(T, self.value)

    def bare(self) -> "Attempt[None]":
        return Attempt(None, self.warnings, self.error)

    def reported(self) -> T:
        """The value, once the warnings are issued here."""
        for warning in self.warnings:
            warn(str(warning), type(warning))
        return self.result()

    def succeeded(self, errors: list[MradError]) -> bool:
        """The same, but an input's error joins `errors`."""
        try:
            self.reported()
        except InputError as error:
            errors.append(error)
        return self.error is None


def attempt(name: str, task: Callable[..., T], *arguments: Any) -> Attempt[T]:
    """Run `task`. A reader's messages lack a subject, and `name` supplies it."""
    with collecting() as warnings:
        try:
            return Attempt(task(*arguments), warnings)
        except InputError as error:
            return Attempt(None, warnings, named(error, name) if name else InputError(str(error)))
        except MradError as error:
            return Attempt(None, warnings, error)

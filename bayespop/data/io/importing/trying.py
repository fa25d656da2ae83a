"""Trying the options that an error offers, so that only a command that works is printed."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from bayespop.data.io.importing.choices import Choices, MissingOption
from bayespop.data.io.reading import days
from bayespop.errors import InputError
from bayespop.shell import command_line, quoted

_MOST_TRIES = 10


def with_command(
    error: MissingOption, attempt: Callable[[Choices], object], given: Choices, start: Sequence
) -> InputError:
    """`attempt` does the work and writes nothing. The command has `start` before its options."""
    tries = iter(range(_MOST_TRIES))

    def search(asked: MissingOption, choices: Choices, shown: Choices) -> tuple[list[str], str]:
        """The command's words, and the further questions that it answers."""
        failures = []
        for way in asked.ways:
            for tried, _ in zip(_filled_in(way), tries, strict=False):
                try:
                    try:
                        attempt(more := choices.adding(tried))
                        return shown.adding(way).arguments(), ""
                    except MissingOption as next_one:
                        # Figures that miss their totals show that this way is wrong.
                        if more == choices or {"ignore_totals": True} in next_one.ways:
                            raise
                        words, why = search(next_one, more, shown.adding(way))
                        return words, f"\n{next_one}{why}"
                except InputError as failure:
                    failures.append(failure)
        raise failures[0] if failures else asked

    try:
        words, why = search(error, given, given)
    except InputError as failure:
        then = f"\nThat alone would not do: {failure}" * (str(failure) != str(error))
        return InputError(f"{error}{then}")
    if error.also:
        with suppress(InputError):
            attempt(given.adding({"sum": [*given.sum, error.also]}))
            why = f" Or add them up, with --sum {quoted(error.also)}.{why}"
    command = command_line([*start, *words])
    return InputError(f"{error}{why} The whole command is then:\n  {command}")


def _filled_in(way: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """With examples in place of DAY, YEAR and SEX."""
    if way.get("date") == "DAY":
        yield from ({"date": day} for day in (days.NEW_YEAR, "30-june", days.YEAR_END))
    elif "SEX" in way.get("rename", {}).values():
        yield {"rename": dict(zip(way["rename"], ("male", "female"), strict=True))}
    else:
        yield {"select": {"year": "2020"}} if way == {"select": {"year": "YEAR"}} else way

"""Options that several commands share."""

from typing import Annotated

from typer import Option

Column = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A column to analyse; repeatable. Default: every measure."),
]
Time = Annotated[str | None, Option(metavar="NAME", help="The column of times.")]
Timezone = Annotated[
    str | None, Option(metavar="ZONE", help="The local time zone, such as Europe/London.")
]
Train = Annotated[
    str | None, Option(metavar="FILE", help="Learn the background from this input instead.")
]

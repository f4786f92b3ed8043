"""The options of every command that reads a record. Each is the `read_record` argument of the same name."""

from typing import Annotated

import typer

Inputs = Annotated[
    str | None, typer.Option("--inputs", metavar="A,B", help="Input channels, by name or number from 1; or none.")
]
Outputs = Annotated[
    str | None, typer.Option("--outputs", metavar="C,D", help="Output channels. [default: all the others]")
]
Dither = Annotated[
    str | None,
    typer.Option(
        "--dither",
        metavar="E,F",
        help="For each input, its dither or set point; or none. [default: those named dither]",
    ),
]
Rate = Annotated[float | None, typer.Option("--rate", metavar="HZ", help="Samples per second. [default: the file's]")]
Start = Annotated[float | None, typer.Option("--from", metavar="S", help="Begin this many seconds into the record.")]
Stop = Annotated[float | None, typer.Option("--to", metavar="S", help="End this many seconds into the record.")]
Time = Annotated[str | None, typer.Option("--time", metavar="COLUMN", help="The time column, or none.")]
TimeUnit = Annotated[
    str | None, typer.Option("--time-unit", metavar="UNIT", help="Of the time column: s, ms, us, ns, min, h or d.")
]
Sheet = Annotated[str | None, typer.Option("--sheet", metavar="NAME", help="Of a workbook with several tables.")]
Decimal = Annotated[str | None, typer.Option("--decimal", metavar="MARK", help="point or comma.")]
Encoding = Annotated[str | None, typer.Option("--encoding", metavar="NAME", help="Of a text file, such as cp1251.")]

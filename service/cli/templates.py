"""`fracable example` and `fracable schema`, which help to write a document."""

import json
from typing import Annotated

import typer

from service.cli.solving.terminal import Exit, say


def example(
    name: Annotated[
        str | None, typer.Argument(help="One of the names that --list prints.", show_default="the first")
    ] = None,
    as_yaml: Annotated[bool, typer.Option("--yaml", help="Print YAML instead of JSON.")] = False,
    listing: Annotated[bool, typer.Option("--list", help="Print the examples' names instead.")] = False,
) -> None:
    """Print an example to start from: fracable example > problem.json"""
    from service.examples import ABOUT, example_text, load_examples

    name = next(iter(ABOUT)) if name is None else name.removesuffix(".json")
    if listing:
        width = max(map(len, ABOUT))
        for each in load_examples():
            typer.echo(f"{each.name:{width}}  {each.label}")
    elif name not in ABOUT:
        say(f"there is no example {name!r}; they are {', '.join(ABOUT)}")
        raise typer.Exit(Exit.BAD_INPUT)
    elif as_yaml:
        import yaml

        text = yaml.safe_dump(json.loads(example_text(name)), sort_keys=False, default_flow_style=None)
        typer.echo(f"# {ABOUT[name]}\n{text}", nl=False)
    else:
        typer.echo(example_text(name), nl=False)


def schema() -> None:
    """Print the JSON Schema of the documents, for an editor: fracable schema > schema.json"""
    from service.schema import document_schema

    typer.echo(json.dumps(document_schema(), indent=2))

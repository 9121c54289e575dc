"""What a family of models tells the loader and the commands.

A family's `family.py` is imported by every command, so it imports the rest only when called.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from kupiec.model.lowered import lower
from kupiec.text.decoding import FilePath
from kupiec.text.vocabulary import Vocabulary

if TYPE_CHECKING:
    from argparse import ArgumentParser, Namespace


class ModelFile(NamedTuple):
    """A file's text, its path, its name for messages, and the options of `load`."""

    text: str
    name: str
    source: str
    encoding: str | None
    normalize: bool
    lexicon: FilePath | None
    start: str | None = None


class Format(NamedTuple):
    """A text format. `looks_like` lets `load` tell it from the text alone."""

    read: Callable[[ModelFile], Any]
    looks_like: Callable[[str], bool] | None = None


class Handler(NamedTuple):
    """How a family runs one command, in place of the way that every `Model` shares.

    Attributes:
        run: does the work, given the model and the arguments.
        takes: which of the command's options apply, by `dest` or by the title of their group.
            Any other is refused, except those that read the model.
        add_options: adds options of its own, which are refused for every other model.
        check: refuses bad values, before any option is refused as such.
        methods: further choices for `kupiec train --method`.
        wanted: whether the arguments call for this handler, with another family's model.
        subject: ends "--k does not apply to ..."; by default the family's `noun`.
        elsewhere: what to say of its own options; by default "is for (the family's `title`) only".
    """

    run: "Callable[[Any, Namespace], None]"
    takes: tuple[str, ...] = ()
    add_options: "Callable[[ArgumentParser], None] | None" = None
    check: "Callable[[Namespace], None] | None" = None
    methods: tuple[str, ...] = ()
    wanted: "Callable[[Any, Namespace], bool] | None" = None
    subject: str | None = None
    elsewhere: str | None = None


@dataclass(frozen=True, eq=False)
class Family:
    """One kind of model. A subclass of `Model` needs only its names and a format.

    Attributes:
        title: the family in messages, such as "type hierarchies".
        noun: one of its models, such as "a type hierarchy".
        formats: its text formats, by the names that `load` takes.
        documents: readers of decoded JSON, by the value of its "format".
        handlers: the commands that it runs its own way, by name.
        vocabulary_of: a model's vocabulary; None if its models are not of sentences.
        grammar_of: a `Model` that stands in for one of its own, in commands without a handler.
        parses: whether its models have `parse_all`.
        has_start: whether its readers honour `ModelFile.start`.
    """

    title: str
    noun: str
    formats: Mapping[str, Format] = field(default_factory=dict)
    documents: Mapping[str, Callable[[Any, ModelFile], Any]] = field(default_factory=dict)
    handlers: Mapping[str, Handler] = field(default_factory=dict)
    vocabulary_of: Callable[[Any], Vocabulary] | None = lambda model: lower(model).vocabulary
    grammar_of: Callable[[Any], Any] = lambda model: model
    parses: bool = True
    has_start: bool = False

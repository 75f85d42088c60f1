"""The grammar of policies and attributes. The whole text is parsed, or refused with place and cause."""

import re
from functools import cache
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedToken, v_args

from seabrew.errors import PolicyError
from seabrew.policy import terms
from seabrew.policy.limits import MAX_DEPTH
from seabrew.policy.names import KEYWORDS
from seabrew.policy.terms import refuse
from seabrew.policy.tree import TOO_DEEP, Comparison, Gate, Name, Node

# A WORD is quoted or bare. It takes more than a name may hold, so that `terms` can point at
# the character that is wrong.
_GRAMMAR = r"""
    ?any: all (_OR all)*
    ?all: unit (_AND unit)*
    ?unit: WORD -> name
         | WORD ":" WORD -> qualified
         | WORD OPERATOR WORD -> comparison
         | WORD _OF "(" any ("," any)* ")" -> some
         | "(" any ")"
    term: WORD -> name | WORD ":" WORD -> qualified | WORD OPERATOR WORD -> comparison

    _OR: /or(?![^\s"(),&|<>=!])|\|\|?/i
    _AND: /and(?![^\s"(),&|<>=!])|&&?/i
    _OF: /of(?![^\s"(),&|<>=!])/i
    OPERATOR: /[<>=!]=|[<>=]/
    WORD: /"(\\.|[^"\\])*"/s | /((?<![^\s(,&|<>=]):+)?[^\s"(),&|<>=!:]+(:+[^\s"(),&|<>=!:]+)*/
    %ignore /\s+/
"""
# Most attributes are this, and a fleet's serial numbers are too many to remember.
_SIMPLE_NAME = re.compile(r"[A-Za-z0-9_\-./@+]+(:[A-Za-z0-9_\-./@+]+)*")


def _gate(threshold: int, children: tuple[Node, ...]) -> Node:
    return children[0] if threshold == len(children) == 1 else Gate(threshold, children)


@v_args(inline=True)
class _Builder(Transformer[Token, Node]):
    def name(self, word: Token) -> Node:
        return terms.name(word)

    def qualified(self, left: Token, right: Token) -> Node:
        return terms.qualified(left, right)

    def comparison(self, left: Token, operator: Token, right: Token) -> Node:
        return terms.comparison(left, operator, right)

    def any(self, *children: Node) -> Node:
        return _gate(1, children)

    def all(self, *children: Node) -> Node:
        return _gate(len(children), children)

    def some(self, count: Token, *children: Node) -> Node:
        try:
            return _gate(terms.whole_number(count) or 0, children)
        except PolicyError as error:
            raise (refuse(str(error), count.start_pos) if error.position is None else error) from None


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", start=["any", "term"], transformer=_Builder())


def parse_policy(text: str) -> Node:
    node: Node = _parse(text, "any")
    return node


def parse_attribute(text: str) -> Name | Comparison:
    if _SIMPLE_NAME.fullmatch(text) and text.lower() not in KEYWORDS:
        return Name(text.lower())
    term: Name | Comparison = _parse(text, "term")
    return term


def _parse(text: str, start: str) -> Any:
    parser = _parser().parse_interactive(text, start)
    opened: list[Token] = []
    last = None
    try:
        for last in parser.iter_parse():
            if last.type == "LPAR":
                opened.append(last)
                if len(opened) > MAX_DEPTH:
                    raise refuse(TOO_DEEP, last.start_pos)
            elif last.type == "RPAR" and opened:
                opened.pop()
        return parser.feed_eof(last)  # type: ignore[no-untyped-call]
    except UnexpectedCharacters as error:
        raise refuse(_bad_character(error.char), error.pos_in_stream) from None
    except UnexpectedToken as error:
        if last is not None and last.type == "WORD":
            # A fault in the word before, such as a keyword where a name belongs, is the real cause.
            terms.name(last)
        if error.token.type != "$END":
            raise refuse(_bad_token(error, start), error.token.start_pos) from None
        if opened and "WORD" not in error.expected:
            raise refuse("This bracket is never closed.", opened[-1].start_pos) from None
        raise refuse(f"Something is missing after {terms.shorten(last or '')}.", len(text.rstrip())) from None
    except PolicyError as error:
        if error.position is not None:
            raise
        raise refuse(str(error), last.start_pos if last else 0) from None


def _bad_character(char: str) -> str:
    if char == "!":
        return terms.NO_NEGATION
    return "This quote is never closed." if char == '"' else f"{char!r} can't stand here."


def _bad_token(error: UnexpectedToken, start: str) -> str:
    found = terms.shorten(error.token)
    if error.token.lower() == "not":
        return terms.NO_NEGATION
    if "WORD" in error.expected:
        return f"An attribute or a value is missing before {found}."
    if start == "term":
        return (
            f"{found} can't follow here. Put commas between attributes, and quotes round a name with spaces."
        )
    if error.expected == {"LPAR"}:
        return "'of' needs a list in brackets, as in 2 of (a, b, c)."
    if error.token.type == "RPAR":
        return "This bracket closes nothing."
    return f"'and' or 'or' is missing before {found}. A name with spaces needs double quotes."

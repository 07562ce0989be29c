"""Write the overview of all models in LaTeX. It needs only the booktabs package."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from defactor.report.fitted import Fitted
from defactor.report.tables.overview import Block, blocks_of, legend_of

WIDTH = 72  # characters of small type across an article's text block
_SPECIAL = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # \\ would take these as arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
}
_SYMBOLS = {
    "×": r"$\times$",
    "−": "$-$",
    "±": r"$\pm$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "²": "$^2$",
    "³": "$^3$",
    "°": r"$^\circ$",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "‘": r"\textquoteleft{}",
    "’": r"\textquoteright{}",
    "“": r"\textquotedblleft{}",
    "”": r"\textquotedblright{}",
    "…": r"\ldots{}",
}
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_LETTERS = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True))


def escape(text: str) -> str:
    """Return LaTeX that prints the text as it is."""
    return re.sub("-(?=-)|'(?=')", r"\g<0>{}", "".join(map(_character, text)))


def _character(character: str) -> str:
    if not character.isprintable():
        return " "
    if character.isascii():
        return _SPECIAL.get(character, character)
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if character in _LETTERS:
        return f"$\\{_LETTERS[character]}$"
    parts = unicodedata.normalize("NFD", character)
    if character in "ßæÆøØłŁœŒı£€" or (ord(character) < 0x180 and parts[-1] in _ACCENTS):
        return character
    # XeTeX and LuaTeX set any script; pdfTeX would stop, so it gets the code point.
    return rf"\ifdefined\Umathchar {character}\else{{[U+{ord(character):04X}]}}\fi{{}}"


def to_latex(models: Mapping[str, Fitted], failed: Sequence[str] = ()) -> str:
    """Return the content of `table.tex`. `failed` names the models that have no result."""
    parts = ["% Needs \\usepackage{booktabs}.", *map(_tabular, blocks_of(models, WIDTH))]
    omitted = f" Failed, and not shown: {', '.join(failed)}." if failed else ""
    legend = legend_of(models) + omitted
    return "\n".join([*parts, rf"\noindent{{\footnotesize {escape(legend)}\par}}", ""])


def _tabular(block: Block) -> str:
    def line(label: str, cells: list[str]) -> str:
        return " & ".join([escape(label), *cells]) + r" \\"

    count = len(block.columns)
    lines = [
        rf"\noindent{{\small\begin{{tabular}}{{l{'c' * count}}}",
        r"\toprule",
        line("", [rf"\multicolumn{{{count}}}{{c}}{{{escape(block.outcome)}}}"]),
        rf"\cmidrule(l){{2-{count + 1}}}",
        line("", [rf"\multicolumn{{{n}}}{{c}}{{{escape(name)}}}" for name, n in block.spans]),
    ]
    if any(block.quantiles):
        lines.append(line("Quantile", block.quantiles))
    for section in block.sections:
        lines.append(r"\midrule")
        lines += [line(label, [cell(*each) for each in cells]) for label, cells in section]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}", r"\par\medskip"])


def cell(text: str, stars: str) -> str:
    """Return a cell in LaTeX, with true minus signs and its stars as a superscript."""
    return re.sub(r"(^|[(}, ])-(?=\d)", r"\1$-$", escape(text)) + (
        rf"\rlap{{$^{{{stars}}}$}}" if stars else ""
    )

"""Sentences and tables as LaTeX that needs no package but graphicx. Every user's name stays text."""

import re
import unicodedata

from qnetopt.common.text import printable
from qnetopt.report.text.parts import Alert, Citation, Paragraph, Section, Table

ROWS, LONG_CELL = 35, 45  # of a table that fits a page; and characters, beyond which a column is wrapped
GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi "
    "omega"
)
SIGNS = {sign: "\\" + sign for sign in "#$%&_{}"} | {
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "“": "``",
    "”": "''",
    "–": "--",
}
SIGNS |= {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': "''",
    "`": r"\`{}",
}
SIGNS |= {
    "…": r"\ldots{}",
    "├": "+",
    "└": "+",
    "─": "-",
    "│": "$|$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "ł": r"\l{}",
}
MATH = {
    "<": "<",
    ">": ">",
    "|": "|",
    "±": r"\pm",
    "≤": r"\leq",
    "≥": r"\geq",
    "−": "-",
    "×": r"\times",
    "µ": r"\mu",
}
MATH |= {"≠": r"\neq", "·": r"\cdot", "°": r"^\circ", "⁺": "^+", "⁻": "^-", "∞": r"\infty"}
MATH |= {
    unicodedata.lookup(f"greek small letter {name.replace('lambda', 'lamda')}"): f"\\{name}"
    for name in GREEK.split()
}
MATH |= {
    unicodedata.lookup(f"greek capital letter {name}"): f"\\{name}"
    for name in ("Gamma", "Delta", "Sigma", "Phi", "Psi", "Omega")
}
ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327\u030b", "`'^~\"rvcH", strict=True))
_ESTIMATE = re.compile(r"(-?[\d.]+)(?:e([-+]\d+))? ± ([\d.]+)(?:e([-+]\d+))?")
_PARTS = re.compile(rf"(?<![\w.])(?:{_ESTIMATE.pattern})|<=|>=|-(?=-)|.")
WRAPPER = r"""\documentclass{article}
\usepackage{graphicx}
\begin{document}
\section*{Methods}
\input{methods}
\input{results}
\clearpage
\bibliographystyle{unsrt}
\bibliography{references}
\end{document}
"""


def escaped(text: str) -> str:
    return _PARTS.sub(_spelt, unicodedata.normalize("NFC", printable(text)).replace("\n", " "))


def _spelt(found: re.Match[str]) -> str:
    sign = found[0]
    if found[1]:
        return _estimate(*found.groups())
    if sign in ("<=", ">="):
        return r"$\leq$" if sign == "<=" else r"$\geq$"
    if sign in SIGNS or sign in MATH:
        return SIGNS.get(sign) or f"${MATH[sign]}$"
    if sign.isascii():
        return "-{}" if found.string.startswith("--", found.start()) else sign
    letter, *marks = list(unicodedata.normalize("NFD", sign))
    if letter.isascii() and len(marks) == 1 and marks[0] in ACCENTS:
        return f"\\{ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(sign):04X}{{]}}"  # pdfLaTeX would stop at it


def _estimate(mean: str, power: str | None, error: str, error_power: str | None) -> str:
    """With one power of ten for both."""
    if power is None:
        return (
            rf"${mean} \pm {error}$"
            if error_power is None
            else rf"${mean} \pm {error} \times 10^{{{int(error_power)}}}$"
        )
    if float(error):
        error = (
            f"{float(error) * 10.0 ** (int(error_power or 0) - int(power)):.{len(mean.partition('.')[2])}f}"
        )
    return rf"$({mean} \pm {error}) \times 10^{{{int(power)}}}$"


def heading(title: str) -> str:
    return f"\\section*{{{escaped(title)}}}"


def figure(name: str, caption: str) -> str:
    size = r"width=3.4in,height=0.7\textheight,keepaspectratio"
    lines = [r"\centering", rf"\includegraphics[{size}]{{{name}.pdf}}", rf"\caption{{{escaped(caption)}}}"]
    return "\n".join([r"\begin{figure}[htbp]", *lines, rf"\label{{fig:{name}}}", r"\end{figure}"])


def block(part: Section | Paragraph) -> str:
    if isinstance(part, Table):
        return "\n\n".join(_table(part, start) for start in range(0, len(part.rows), ROWS))
    if isinstance(part, Alert):
        return f"\\textbf{{Warning ({escaped(part.kind)}).}} {escaped(part.message)}"
    if isinstance(part, Paragraph):
        pieces = (
            rf"\cite{{{','.join(one.keys)}}}" if isinstance(one, Citation) else escaped(one)
            for one in part.pieces
        )
        return "".join(pieces).replace(r" \cite{", r"~\cite{").strip()
    if isinstance(part, list):
        lines = (escaped(line).replace(" ", "~") for line in part)
        return "\\begin{flushleft}\\ttfamily\\small\n" + "\\\\\n".join(lines) + "\n\\end{flushleft}"
    return escaped(part)


def _table(table: Table, start: int) -> str:
    """It shrinks if it is wider than the line."""
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=False)]
    columns = "".join(r"p{0.5\linewidth}" if width > LONG_CELL else "l" for width in widths)
    header, *rows = (
        " & ".join(map(escaped, row)) + r" \\" for row in [table.header, *table.rows[start : start + ROWS]]
    )
    shrinking = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\hline",
        header,
        r"\hline",
        *rows,
        r"\hline",
        r"\end{tabular}}",
    ]
    return "\n".join([r"\begin{center}\small", shrinking, *lines, r"\end{center}"])

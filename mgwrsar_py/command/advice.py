"""Translate the advice in a warning or an error from Python's arguments into the command's flags.

The library words its messages for Python, as in "set control['family']". Someone at a command line cannot
follow that, so each message passes through `in_flags` before it is shown.
"""

import re

# Each pattern of the library's messages, and what takes its place. They are applied in this order.
_SPELLINGS = (
    (r"\bdayfirst=True", "--dates dmy"),
    (r"\bdayfirst=False", "--dates mdy"),
    (r"\b(sheet|header|encoding|separator|decimal)=(?=[\w'])", r"--\1 "),
    (r"\b(sheet|header|encoding|separator)=(?![\w'])", r"--\1"),
    (r"control\['(family|weights|site|distance|errors|adaptive)'\]", r"--\1"),
    (r"(?:[Ss]et )?control\['(?!Z')(\w+)'\] to '?([\w.]+?)'?(?=[,.]?(?: |$))", r"pass --control \1=\2"),
    (r"control\['(?!Z')(\w+)'\]", r"--control \1=..."),
    (r"\buse auto_gtwr\b", "use --model auto"),
    (r"control\['Z'\]|(?<=needs )Z\b", "--time"),
    (r"\bfixed_vars\b", "--fixed"),
    (r"; predict\(extrapolated=True\) marks them", "; 'extrapolated' marks them"),
    (r"Add it(, as with \.assign|: assign_coords)\(.*?\)", "Add it, or give --time"),
    (r"\b([Uu]se) an adaptive kernel", r"\1 --adaptive"),
    (r"\bset adaptive to False", "leave out --adaptive"),
    (r"widen HF, or raise the lower limit in control_mgwr\['bounds'\]", "use --model auto"),
    (r"add rows, or use MGWRSAR with a wide H", "add rows, or use --model GWR with a wide --bandwidth"),
    (r"\b([Ww]iden) H\b", r"\1 --bandwidth"),
    (r" Widen the range if you set it\.", ""),
    (r" in Model '\w+'", ""),
    (r"\b([Uu]se) the family", r"\1 --family"),
    (r"\banother (purpose|family)\b", r"another --\1"),
    (r"\bby cross_validate\(\)", "by the report's validation"),
    (r"cross_validate\(refit=True\) can be higher", "the error on new data can be higher"),
    (r" cross_validate\(refit=True\) makes the whole call again in each fold\.", ""),
    (r"; see isolated_idx| See separated_idx\.|; see its history", ""),
    (
        r" For shares that allow for both, use report\(method='simultaneous'\)\.",
        " --model auto allows for both.",
    ),
    (r"\bSet (--\w+) to '(\w+)'", r"Pass \1 \2"),
    (r"\bgive both names\b", "give both names after --on"),
)


def in_flags(message: str) -> str:
    """Return the message with the command's flags in place of Python's arguments and calls."""
    for pattern, spelling in _SPELLINGS:
        message = re.sub(pattern, spelling, message)
    return message

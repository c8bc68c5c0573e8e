"""Numbers as they are written with a decimal point, or with a decimal comma."""

import re

LONGEST = 40  # characters
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f\ufffd'\u2019](?=\d{3}(?!\d))")  # U+FFFD was a space in another encoding
_FORMS = {
    mark: re.compile(
        rf"[-+]?(\d+(\{mark}\d*)?|\{mark}\d+|[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d*)?)(e[-+]?\d{{1,2}})?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, other in (".,", ",.")
}


def readings(word: str) -> dict[str, float]:
    """Its value under each decimal mark that it fits: "1,250" has two, and "1,25" one."""
    plain = word.strip()
    if len(plain) > LONGEST:
        return {}
    plain = _SPACED.sub("", plain.lstrip("'").replace("\u2212", "-"))
    return {
        mark: float(plain.replace(other, "").replace(",", "."))
        for mark, other in (".,", ",.")
        if _FORMS[mark].fullmatch(plain)
    }


def no_number(name: str, word: str) -> tuple[str, str]:
    """The cause and the cure."""
    return f"{name} is {repr(word[:LONGEST]) if word.strip() else 'empty'}.", "Give a number, or delete the line."

"""Stream addresses, and how to print them without their passwords."""

import re

HIDDEN = "***"
# Many cameras take the password as a parameter, after a ? or in the path.
_PARAMETER = re.compile(r"(?i)((?:pas|pwd|pw|token|key|secret|auth|sig|cred)[\w-]{0,24}=)[^&]*")


def scheme(source: str) -> str | None:
    """The lower-case scheme of a URL, and None for anything else."""
    found = re.match(r"([A-Za-z][A-Za-z0-9+.-]+)://", source)
    return found[1].lower() if found else None


def redact(text: str) -> str:
    """An address, even a mistyped one, or a message that quotes one, without its secrets."""
    head, slashes, rest = [*re.split(r"(:/+|//)", text, maxsplit=1), "", ""][:3]
    if not slashes:
        head, rest = "", text
    # People leave @, / and # unescaped in passwords, so everything up to the last @ goes.
    login, at, rest = rest.rpartition("@")
    if not slashes and ":" not in login:
        return text
    if _PARAMETER.search(login):  # That @ may be inside a parameter's value.
        rest = re.sub(r"^[^&]*", "", rest)
    return head + slashes + (HIDDEN + at if at else "") + _PARAMETER.sub(rf"\1{HIDDEN}", rest)

"""Keep an abbreviated flag, such as --time, meaning what it did before longer lists of flags."""

from collections.abc import Iterator, Sequence

_SHARED = (
    "--confidence --dayfirst --decimal --encoding --help --jobs --json --mip-gap --monthfirst "
    "--n-fresh --n-jobs --output --plot --replications --risk --sampling --seed --sheet --solver "
    "--table --time-limit"
)
# The flags of release 0.1.0. Among the flags that begin alike, these come first.
_RELEASED = {
    "assess": f"{_SHARED} --candidate --explain --n-samples --procedure".split(),
    "solve": f"{_SHARED} --max-samples --tolerance".split(),
}


def expand(words: Sequence[str]) -> Iterator[str]:
    """Yield the words of a command, with each abbreviation of one released flag written out."""
    flags = _RELEASED.get(words[0], []) if words else []
    for word in words:
        if word == "--":  # What follows is no flag.
            flags = []
        start, equals, value = word.partition("=")
        matches = [flag for flag in flags if start.startswith("--") and flag.startswith(start)]
        yield matches[0] + equals + value if len(matches) == 1 else word

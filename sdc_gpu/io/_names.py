"""What the name of a column says about it: an axis, an angle on the globe or the sky, or an identifier."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

_PLAIN = re.compile(r"\s*([xyz])\s*(\(.*\)|\[.*\])?\s*", re.IGNORECASE)
_FILLER = (
    "pos|position|coord|coords|coordinate|coordinates|koordinate|loc|location|point|points|pt|cent(?:er|re|roid)|"
    "cartesian|global|local|world|map|utm|gps|image|geometry|decimal|original|corrected|axis|wgs84|icrs|j2000|_"
)
_UNIT = (
    "[pnumck]?m|(?:nano|micro|milli|centi|kilo)?met(?:er|re)s?|microns?|angstroms?|å|ft|usft|feet|inch|px|pix|pixels?|"
    "au|[km]?pc|deg|degrees?|dd|rad"
)
_DATUM = "(?:ortho(?:metric)?|ellips(?:oid(?:al)?)?|geoid|ground|surface|terrain|msl|am?sl)"
_ROLES = {
    **{axis: axis for axis in "xyz"},
    "easting": "eastings?|east|e|rechtswert",
    "northing": "northings?|north|n|hochwert",
    "longitude": "longitude|long?|lng",
    "latitude": "latitude|lat",
    "ra": "ra|right_?ascension",
    "dec": "dec|de|decl|declination",
    "elevation": f"(?:{_DATUM}_?)?(?:elevation|elev|ele|altitude|alt)(?:_?{_DATUM})?|"
    f"{_DATUM}_?h(?:eight|t)?|height_?{_DATUM}",
    "height": "height|h|depth|up|level|rl|höhe|hoehe",  # As often a size as a position.
}
_NAME = re.compile(
    f"(?P<before>(?:{_FILLER})*)(?:{'|'.join(f'(?P<{role}>{words})' for role, words in _ROLES.items())})"
    f"(?P<after>(?:{_FILLER})*)(?:(?:in_)?(?P<unit>{_UNIT})_*)?"
)
_PLANES = (("x", "y"), ("easting", "northing"))
_SPHERES = (("longitude", "latitude"), ("ra", "dec"))
_IDENTIFIER = re.compile(r"(.*_)?(ids?|uid)|(obj|object|source|point|pt|row|[fogp])id|id_.*")
_NUMBERING = re.compile(r"(.*_)?(idx|index|no|nr|num|number|serial|key)|point|pt|row|_?")


class Name(NamedTuple):
    text: str
    role: str
    family: tuple[str, ...]  # What is left of the name. pos_x goes with pos_y, and x_nm with y_nm.
    unit: str


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", re.sub("[\xb5\u03bc]", "u", name))
    return re.sub(r"[\W_]+", "_", spaced).lower().strip("_")


@lru_cache(maxsize=1 << 16)
def _parse(name: str) -> Name | None:
    bare, bracket = re.fullmatch(r"(.*?)\s*([(\[].*[)\]])?\s*", name[:100], re.DOTALL).groups("")  # type: ignore[union-attr]
    if not (match := _NAME.fullmatch(_words(bare))):
        return None
    unit = match["unit"] or _words(bracket)
    return Name(name, next(role for role in _ROLES if match[role]), (match["before"], match["after"], unit), unit)


def with_role(names: Iterable[str], *roles: str) -> list[Name]:
    return [parsed for parsed in map(_parse, names) if parsed and parsed.role in roles]


def plain_axes(names: Iterable[str]) -> dict[str, str]:
    """Map each of x, y and z to the name that is just that letter, in any case, with or without a unit in brackets."""
    found: dict[str, str] = {}
    for name in names:
        match = _PLAIN.fullmatch(name)
        if match and (match[1].lower() not in found or name == match[1].lower()):
            found[match[1].lower()] = name
    return dict(sorted(found.items()))


def _pair(names: list[str], kinds: Iterable[tuple[str, str]]) -> tuple[Name, Name] | None:
    for first, second in kinds:
        pairs = [(a, b) for a in with_role(names, first) for b in with_role(names, second)]
        if first == "easting":
            pairs = [pair for pair in pairs if _is_map_grid(pair, names)]
        alike = [(a, b) for a, b in pairs if a.family == b.family]
        alike.sort(key=lambda pair: "local" in pair[0].text.lower())  # Each field of view has its own.
        if alike or len(pairs) == 1:
            return (alike or pairs)[0]
    return None


def _is_map_grid(pair: tuple[Name, Name], names: list[str]) -> bool:
    """East and north may be regions, and E and N anything."""
    if all(re.search("east|north|wert", name.text, re.IGNORECASE) for name in pair):
        return "west" not in map(_words, names)
    is_adjacent = abs(names.index(pair[0].text) - names.index(pair[1].text)) == 1
    return is_adjacent and bool(with_role(names, "z", "elevation", "height"))


def axis_names(names: Iterable[str]) -> dict[str, str]:
    """Map x, y and perhaps z to the names that stand for them; with no such pair, only what `plain_axes` finds."""
    names = list(names)
    axes = plain_axes(names)
    if not {"x", "y"} <= axes.keys():
        if not (pair := _pair(names, _PLANES)):
            return axes
        axes |= {"x": pair[0].text, "y": pair[1].text}
    x = _parse(axes["x"])
    heights = sorted(with_role(names, "z"), key=lambda z: x is None or z.family != x.family)
    if not any(_words(name).startswith("azimuth") for name in names):  # Beside that, an elevation is an angle.
        heights += with_role(names, "elevation")
    if x and x.role == "easting":
        heights += with_role(names, "height")
    if heights and ("z" not in axes or (x and heights[0].family == x.family and not _PLAIN.fullmatch(x.text))):
        axes["z"] = heights[0].text
    return dict(sorted(axes.items()))


def angle_names(names: Iterable[str]) -> tuple[str, str] | None:
    """The names of the latitude and the longitude, or of the declination and the right ascension."""
    pair = _pair(list(names), _SPHERES)
    return (pair[1].text, pair[0].text) if pair else None


def names_a_position(names: list[str]) -> bool:
    """Whether these words are a header with coordinates. A title such as "East to north" is none."""
    if {"x", "y"} <= plain_axes(names).keys():
        return True
    pair = _pair(names, (*_PLANES, *_SPHERES))
    return pair is not None and abs(names.index(pair[0].text) - names.index(pair[1].text)) == 1


def names_an_identifier(name: str) -> bool:
    return _IDENTIFIER.fullmatch(_words(name)) is not None


def names_a_numbering(name: str) -> bool:
    """Such a name may also belong to a measurement, as in "heat index"."""
    return _NUMBERING.fullmatch(_words(name)) is not None


def listing(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:24]) + (f" and {len(names) - 24:,} more" if len(names) > 24 else "")

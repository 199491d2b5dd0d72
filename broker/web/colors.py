"""A readable palette from one brand colour, by WCAG 2's measure of contrast."""

import re
from dataclasses import dataclass

from broker.config import ConfigError

DEFAULT_COLOR = "#2f55d4"

_BLACK, _WHITE = "#000000", "#ffffff"
# Of the backgrounds in style.css that bear coloured text, those with the least contrast.
_LIGHT_BACKGROUND, _DARK_BACKGROUND = "#f3f4f7", "#262a33"
_READABLE = 4.5
_STEPS = 50


@dataclass(frozen=True, slots=True)
class Palette:
    fill: str
    """The main button."""
    on_fill: str
    """Text on that button."""
    accent: str
    """Links, icons and outlines."""


def light_palette(color: str) -> Palette:
    fill = _parse(color)
    return Palette(fill, _text_on(fill), _readable(fill, _LIGHT_BACKGROUND, _BLACK))


def dark_palette(color: str) -> Palette:
    # Thin text on a dark page needs more than the minimum.
    accent = _readable(_parse(color), _DARK_BACKGROUND, _WHITE, contrast=6)
    return Palette(accent, _text_on(accent), accent)


def _parse(color: str) -> str:
    if not re.fullmatch(r"#([0-9a-fA-F]{3}){1,2}", color):
        raise ConfigError(f"brand_color {color!r} is not a colour", hint='write it like "#2f55d4"')
    digits = color[1:].lower()
    return "#" + (digits if len(digits) == 6 else "".join(digit * 2 for digit in digits))


def _text_on(fill: str) -> str:
    """One of black and white is readable on any colour."""
    return _WHITE if _contrast(_WHITE, fill) >= _READABLE else _BLACK


def _readable(color: str, background: str, toward: str, contrast: float = _READABLE) -> str:
    """The nearest shade of the colour that stands out from the background."""
    shades = (_mix(color, toward, step / _STEPS) for step in range(_STEPS + 1))
    return next(shade for shade in shades if _contrast(shade, background) >= contrast)


def _mix(color: str, other: str, share: float) -> str:
    pairs = zip(bytes.fromhex(color[1:]), bytes.fromhex(other[1:]), strict=True)
    return "#" + bytes(round(start + (end - start) * share) for start, end in pairs).hex()


def _contrast(color: str, other: str) -> float:
    darker, lighter = sorted((_luminance(color), _luminance(other)))
    return (lighter + 0.05) / (darker + 0.05)


def _luminance(color: str) -> float:
    red, green, blue = (_linear(channel / 255) for channel in bytes.fromhex(color[1:]))
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue


def _linear(channel: float) -> float:
    return channel / 12.92 if channel <= 0.04045 else float(((channel + 0.055) / 1.055) ** 2.4)

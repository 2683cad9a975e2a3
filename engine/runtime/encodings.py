"""Text files in any common encoding."""

import codecs

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else a legacy code page."""
    wide = next((name for mark, name in _MARKS if data.startswith(mark)), _unmarked_wide(data))
    if wide:
        return data.decode(wide, "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Code and numbers are ASCII, so a wrong guess can only garble comments and labels.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


def _unmarked_wide(data: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by where the zero bytes of ASCII characters fall."""
    head = data[:4096]
    zero = tuple(head[start::4].count(0) > len(head) / 8 for start in range(4))
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get((zero[0], zero[1], zero[2], zero[3]))

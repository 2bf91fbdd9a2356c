"""The colours of categories, kept with the data so that every plot, scanpy's too, shows the same ones."""

import colorsys

_DISTINCT = [
    "#1f77b4", "#ff7f0e", "#279e68", "#d62728", "#aa40fc", "#8c564b", "#e377c2", "#b5bd61", "#17becf", "#393b79",
    "#f2c800", "#98df8a", "#ff9896", "#c5b0d5", "#00584a", "#aec7e8", "#a3006b", "#c49c94", "#6b6b00", "#ffbb78",
]  # fmt: skip


def category_colours(n: int) -> list[str]:
    """`n` hex colours. The first ones are the same whatever `n` is."""
    # Stepping by the golden ratio keeps neighbouring hues far apart.
    more = [colorsys.hls_to_rgb(i * 0.618 % 1, 0.35 + 0.15 * (i % 3), 0.65) for i in range(len(_DISTINCT), n)]
    return _DISTINCT[:n] + ["#" + bytes(round(255 * channel) for channel in rgb).hex() for rgb in more]

"""What a figure shows, read back from the file that it is saved as."""

import io
import re
from itertools import groupby
from xml.etree import ElementTree

import matplotlib


def texts_of(figure):
    """Each text, with its place in points from the top left corner."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer := io.BytesIO(), format="svg")
    nodes = ElementTree.fromstring(buffer.getvalue()).iterfind(".//{*}text")
    return [(float(node.get("y")), float(node.get("x")), node.text) for node in nodes if node.get("y")]


def counts_under(ax):
    """From each heading and group to the counts by time. The times are those of the axis at the counts' places."""
    figure, found = ax.figure, {}
    texts = texts_of(figure)
    top = min(y for y, _, text in texts if re.match("Number at risk|.* so far", text))
    heading, name = None, ""
    for y, line in groupby(sorted(text for text in texts if text[0] >= top), lambda text: text[0]):
        assert y < 72 * figure.get_figheight(), "the table runs off the figure"
        counts = {}
        for _, x, text in line:
            assert x > 0, "the table runs off the figure"
            if re.match("Number at risk|.* so far", text):
                heading = text
            elif re.fullmatch(r"[\d,]+", text):
                time = ax.transData.inverted().transform((x * figure.dpi / 72, 0))[0]
                counts[round(time, 2)] = int(text.replace(",", ""))
            else:
                name = f"{name} {text}".strip()
        if counts:
            found[heading, name], name = counts, ""
    return found

"""Looking at figures and pages, as a reader would."""

from html.parser import HTMLParser
from itertools import combinations
from pathlib import Path

from matplotlib.text import Text

from sgpipe.report.figures import sheets
from sgpipe.report.findings import gather
from sgpipe.report.reported_study import ReportedStudy


def sheets_of(path):
    return sheets(ReportedStudy(path.parent))


def findings_of(path):
    return gather.findings(ReportedStudy(path.parent), "")


def printed(figure):
    """The texts that a drawing of the figure really prints, with their boxes."""
    found, draw = [], Text.draw

    def noting(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            found.append((text, text.get_window_extent(renderer).frozen()))

    Text.draw = noting
    try:
        figure.canvas.draw()
    finally:
        Text.draw = draw
    return found


def collisions(figure):
    """Texts that touch each other, lie over another panel, or leave the figure."""
    texts, page = printed(figure), figure.bbox.padded(0.5)
    found = [(a.get_text(), b.get_text()) for (a, p), (b, q) in combinations(texts, 2) if p.padded(-1).overlaps(q)]
    for text, box in texts:
        if not (page.contains(*box.min) and page.contains(*box.max)):
            found.append((text.get_text(), "the edge"))
        found += [(text.get_text(), "a panel") for a in figure.axes if text not in a.texts and a.bbox.overlaps(box)]
    return found


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name == "src"]

    def handle_data(self, data):
        self.text += data

"""A report as a browser would take it apart."""

from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.rows, self._open, self._texts = set(), [], [], [], []
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes
        if tag not in ("meta", "link"):
            self._open.append(tag if ("class", "draft") not in attributes else "draft")
        if tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        assert self._open.pop() in (tag, "draft"), "the tags do not nest"

    def handle_data(self, data):
        self._texts.append((set(self._open), data))
        if self._open[-1:] in (["th"], ["td"]):
            self.rows[-1].append(data)

    def within(self, tag):
        return " ".join(" ".join(text for tags, text in self._texts if tag in tags).split())

    @property
    def text(self):
        return self.within("body")

    @property
    def methods(self):
        return self.within("draft")


def page_of(result, folder):
    result.report(folder / "page.html")
    return Page(folder / "page.html")

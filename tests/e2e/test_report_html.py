"""The page of `marktun report --html`, as a browser shows it."""

import html.parser
import os
import re
import struct
import zlib

import pytest

from harness import marktun, require_tools, run
from points import write_blocks

HOSTILE = ["<script>document.title='x'</script>", "\"'><img src=//example.invalid>", "</svg>&amp;"]
CLEAN, SEVERE = bytes.fromhex("1a7f4b"), bytes.fromhex("c1121f")


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.texts.append(data)

    def classes(self, first):
        return [value for name, value in self.attributes
                if name == "class" and value.startswith(first + " ")]


def write_page(folder, paths):
    marktun("report", *paths, "--html", folder / "page.html")
    return folder / "page.html"


def browse(page, *options):
    require_tools("chromium")
    return run("chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
               "--disable-background-networking", "--disable-component-update", "--disable-sync",
               "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={page.parent}/profile",
               *(["--no-sandbox"] if os.geteuid() == 0 else []), *options, page.as_uri()).stdout


def predict(kind, left, above, corner):
    if kind == 4:
        return min((left, above, corner), key=lambda value: abs(left + above - corner - value))
    return (0, left, above, (left + above) // 2)[kind]


def pixel_rows(png):
    width, height, depth, colour = struct.unpack_from("!IIBB", png, 16)
    assert depth == 8 and colour in (2, 6)
    size, at, packed = 3 if colour == 2 else 4, 8, b""
    while at < len(png):
        length, kind = struct.unpack_from("!I4s", png, at)
        packed += png[at + 8:at + 8 + length] if kind == b"IDAT" else b""
        at += length + 12
    data, stride = zlib.decompress(packed), width * size + 1
    above = bytearray(size + stride)
    for y in range(height):
        row = bytearray(size) + data[y * stride + 1:(y + 1) * stride]
        for x in range(size, len(row)):
            row[x] = (row[x] + predict(data[y * stride], row[x - size], above[x],
                                       above[x - size])) & 255
        above = row
        yield [bytes(row[x:x + 3]) for x in range(size, len(row), size)]


def test_the_browser_draws_the_faulty_segment_in_red(tmp_path):
    page = write_page(tmp_path, write_blocks(tmp_path, 60, loss=lambda leg, _: 20 * (leg == "bc")))
    browse(page, "--window-size=800,480", f"--screenshot={tmp_path}/page.png")
    arrows = [(row[200], row[600]) for row in pixel_rows((tmp_path / "page.png").read_bytes())
              if row[150:250] == [CLEAN] * 100]
    assert arrows[0] == (CLEAN, SEVERE) and arrows[-1] == (CLEAN, CLEAN)


def test_names_stay_text_and_nothing_is_fetched(tmp_path):
    page = write_page(tmp_path, write_blocks(tmp_path, 10, names=HOSTILE))
    shown = Page(browse(page, "--dump-dom"))
    assert set(HOSTILE) <= set(shown.texts)
    assert not {"script", "img", "link", "iframe"} & set(shown.tags)
    assert not {"src", "href"} & {name for name, _ in shown.attributes}
    assert not re.search(r"url\(|@import", page.read_text())
    assert shown.attributes.count(("role", "img")) == 4


@pytest.mark.parametrize("lost, look", [(0, "clean"), (5, "heavy"), (10, "severe")])
def test_segments_are_coloured_and_axes_have_units(tmp_path, lost, look):
    paths = write_blocks(tmp_path, 120, loss=lambda leg, _: lost * (leg == "cb"))
    page = Page(write_page(tmp_path, paths).read_text())
    assert page.classes("leg") == ["leg clean", "leg clean", f"leg {look}", "leg clean"]
    assert {"0%", "20 ms", "14:14:00", "30.2 ms one way", "altmark", "double"} <= set(page.texts)


def test_many_flows_show_only_the_worst(tmp_path):
    for flow in range(1, 30):
        paths = write_blocks(tmp_path, 3, flow=flow, loss=lambda leg, _: (leg == "ab") * flow)
    page = write_page(tmp_path, paths).read_text()
    assert [int(name, 16) for name in re.findall(r"Flow (\w+)", page)] == [29, 28, 27, 26]
    assert "4 of 29 flows" in page

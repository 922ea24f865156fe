"""A page of `view`, read as its scripts read it."""

import json
import zlib
from base64 import b64decode
from html.parser import HTMLParser

import numpy as np


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags = []
        self.texts = {}
        self.feed(text)
        self.scene = json.loads(self.texts["scene"], object_hook=lambda item: unpack(item) if "codes" in item else item)

    @classmethod
    def at(cls, path):
        return cls(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        if self.tags:
            tag, attributes = self.tags[-1]
            self.texts.setdefault(attributes.get("id", tag), text)

    @property
    def shape(self):
        return len(self.scene["dates"]), self.scene["rows"]["count"], self.scene["columns"]["count"]


def unpack(packed):
    planes = np.frombuffer(zlib.decompress(b64decode(packed["codes"])), np.uint8).reshape(packed["bytes"], -1)
    codes = 256 ** np.arange(packed["bytes"]) @ planes
    return np.where(codes > 0, (packed["base"] + codes) * 10.0 ** packed["exponent"], np.nan)

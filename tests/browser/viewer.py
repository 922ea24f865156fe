"""The page of `view` in a tab, as a user works it."""

import io
import math
import re

import numpy as np
import pandas as pd
from PIL import Image


class Viewer:
    def __init__(self, page, shape):
        """`shape` is that of the page's own rows and columns."""
        self.page = page
        self.shape = shape
        page.wait_for_selector("#places li")

    def reload(self):
        self.page.reload()
        self.page.wait_for_selector("#places li")

    def text(self, selector):
        return self.page.inner_text(selector)

    def texts(self, selector):
        return self.page.locator(selector).all_text_contents()

    @property
    def names(self):
        return self.texts("#places .name")

    def box(self, selector):
        return self.page.locator(selector).bounding_box()

    def on_map(self, row, column, name="fill"):
        """Where a pixel is on the screen, while the whole scene is shown."""
        box = self.box(f"#{name}-map .map")
        size = min(box["height"] / self.shape[0], box["width"] / self.shape[1])
        x = box["x"] + box["width"] / 2 + size * (column + 0.5 - self.shape[1] / 2)
        y = box["y"] + box["height"] / 2 + size * (row + 0.5 - self.shape[0] / 2)
        return x, y

    def within(self, selector, across, down=0.5):
        """The point so many shares of the way across an element, and down it."""
        box = self.box(selector)
        return box["x"] + across * box["width"], box["y"] + down * box["height"]

    def click(self, row, column):
        self.page.mouse.click(*self.on_map(row, column))

    def shift_click(self, row, column):
        self.page.keyboard.down("Shift")
        self.click(row, column)
        self.page.keyboard.up("Shift")
        self.settle()

    def drag(self, start, by):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(start[0] + by[0], start[1] + by[1], steps=2)
        self.page.mouse.up()

    def scroll(self, point, pixels):
        self.page.mouse.move(*point)
        self.page.mouse.wheel(0, pixels)
        self.settle()

    def pinch(self, centre, factor):
        """Two fingers that part sideways."""
        session = self.page.context.new_cdp_session(self.page)
        for kind, reach in (("touchStart", 20), ("touchMove", 20 * math.sqrt(factor)), ("touchMove", 20 * factor)):
            fingers = [{"x": centre[0] + side * reach, "y": centre[1], "id": side + 1} for side in (-1, 1)]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        self.settle()

    def go_to(self, fragment):
        self.page.evaluate("fragment => location.hash = fragment", fragment)
        self.settle()

    def settle(self):
        """Wait until a new layout has been drawn."""
        self.page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def points(self, selector):
        """`[point, (x, y)]` on the screen: where each part of a chart's paths starts."""
        paths = self.page.locator(selector).evaluate_all("paths => paths.map(path => path.getAttribute('d'))")
        starts = np.array(re.findall(r"M([-\d.]+),([-\d.]+)", " ".join(paths)), float).reshape(-1, 2)
        box = self.box(selector.split()[0])
        return starts + np.array([box["x"], box["y"]])

    def tooltip_at(self, point):
        self.page.mouse.move(*point)
        return self.text("#tooltip")

    def picture(self, selector="main"):
        return np.array(Image.open(io.BytesIO(self.page.locator(selector).screenshot())).convert("RGB"))

    def saved(self, button):
        with self.page.expect_download() as download:
            self.page.click(button)
        return download.value

    def table(self):
        return pd.read_csv(self.saved("#save-csv").path(), dtype={"zone": str})

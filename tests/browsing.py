"""Reading and pointing at the report's charts in a browser."""


def ready(page):
    page.wait_for_selector("body[data-state=ready]")
    return page


def traces(page, figure, key):
    return page.eval_on_selector(f"#{figure} .plot", f"plot => plot.data.map(x => x.{key})")


def place_of(page, figure, x, y):
    """Scroll to a chart, and return where a point of it is in the window."""
    locate = """(plot, [x, y]) => {
        plot.scrollIntoView({block: "end"});
        const box = plot.querySelector(".nsewdrag").getBoundingClientRect();
        return [box.x + plot._fullLayout.xaxis.d2p(x), box.y + plot._fullLayout.yaxis.d2p(y)];
    }"""
    return page.eval_on_selector(f"#{figure} .plot", locate, [x, y])


def point_at(page, figure, x, y):
    page.mouse.move(*place_of(page, figure, x, y), steps=2)


def choose(page, **labels):
    for name, label in labels.items():
        page.select_option(f"select[name={name}]", label=str(label))
    return ready(page)


def readout(page, figure):
    return page.inner_text(f"#{figure} .readout")

"""Working the dashboard in a browser."""


def press(page, key):
    return edited(page, lambda: page.keyboard.press(key))


def edited(page, act):
    """Returns what the page says of the edit that `act` makes."""
    with page.expect_response("**/api/edits"):
        act()
    page.wait_for_selector("body:not(.working)")
    return page.inner_text("#notice")


def point_on(line, share):
    """Where on the screen a polyline is, at a share of its length."""
    script = """(line, share) => {
        if (!line.isConnected) return null;
        const point = line.getPointAtLength(line.getTotalLength() * share);
        const { x, y } = point.matrixTransform(line.getScreenCTM());
        return [x, y];
    }"""
    for _ in range(20):  # the page may draw the line anew between finding it and measuring it
        if point := line.evaluate(script, share):
            return point
    raise AssertionError("the line is drawn anew without end")


def answer(page, key):
    """In the review, where nothing is answered before both pictures are on show."""
    page.wait_for_function(
        "() => document.querySelectorAll('.visit[data-state=drawn]').length == 2"
    )
    return press(page, key)


def go_to_a_loss(page):
    page.locator(".queue li", has=page.locator(".lost")).first.click()
    page.wait_for_selector(".question h1.lost")

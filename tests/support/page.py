"""Working the dashboard in a browser."""


def press(page, key):
    return edited(page, lambda: page.keyboard.press(key))


def edited(page, act):
    """Returns what the page says of the edit that `act` makes."""
    with page.expect_response("**/api/edits"):
        act()
    page.wait_for_selector("body:not(.working, .linking)")
    return page.inner_text("#notice")


def point_on(line, share):
    """Where on the screen a polyline is, at a share of its length."""
    return _on_screen(line, f"shape.getPointAtLength(shape.getTotalLength() * {share})")


def click_spine(mark):
    """With the mouse, since other shapes lie over a spine's target."""
    middle = "new DOMPoint(shape.cx.baseVal.value, shape.cy.baseVal.value)"
    mark.page.mouse.click(*_on_screen(mark.locator(".target"), middle))


def _on_screen(shape, point):
    script = f"""(shape) => {{
        if (!shape.isConnected) return null;
        const {{ x, y }} = {point}.matrixTransform(shape.getScreenCTM());
        return [x, y];
    }}"""
    for _ in range(20):  # the page may draw the shape anew between finding it and measuring it
        if found := shape.evaluate(script):
            return found
    raise AssertionError("the shape is drawn anew without end")


def ready(page):
    """In the review, nothing is answered before both pictures have been on show for a moment."""
    page.wait_for_selector(".work:not(.unseen)")


def answer(page, key):
    ready(page)
    return press(page, key)


def go_to_a_loss(page):
    page.locator(".queue li", has=page.locator(".lost")).first.click()
    page.wait_for_selector(".question h1.lost")

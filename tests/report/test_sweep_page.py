import pytest

import mttune
from tests.sweeping.conftest import grid  # noqa: F401
from tests.sweeping.toys import even, odd


@pytest.mark.slow
def test_the_heat_map_colours_by_outcome_and_fits_a_phone(visit, grid, tmp_path, attack):  # noqa: F811
    def errors(hypothesis):
        return 1 - even(hypothesis)

    def constant(hypothesis):
        return 1.0

    errors.lower_is_better = True
    errors.__name__ = f"x{attack}x"
    result = mttune.sweep(grid, tmp_path / "out", [odd, errors], also=constant, seeds=2)
    page = visit(mttune.write_report(result))

    assert page.locator("h1").all_text_contents() == [result.verdict]
    cells = page.locator(".heat-map td[style]")
    # The second objective lowers its cost, which is better.
    assert [(cell.get_attribute("class"), cell.inner_text()[0]) for cell in cells.all()] == [
        ("better own", "+"),
        ("worse", "+"),
        ("unclear", "+"),
        ("better", "+"),
        ("better own", "-"),
        ("unclear", "+"),
    ]
    backgrounds = cells.evaluate_all("cells => cells.map(c => getComputedStyle(c).background)")
    assert len(set(backgrounds[:3])) == 3
    assert attack in page.locator(".heat-map").text_content()
    assert page.evaluate("window.ran") is None and page.locator("img").count() == 0

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

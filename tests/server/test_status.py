import pytest

import mttune
from tests.report.conftest import ATTACK, browser  # noqa: F401
from tests.server.talking import KEY, segment


def test_the_figures_are_those_of_the_metric_and_outlive_revisions_and_restarts(start):
    server = start()
    server.teach(range(4))  # never served, so they count for nothing
    rows = [segment(number) for number in range(10, 14)]
    served = server.translate([source for source, _, _ in rows])
    edits = [
        served[0],
        served[1].replace("jetzt", "nun"),
        served[2].replace("Ordner", "Pfad"),
        served[3],
    ]
    server.own("learn", source=rows[0][0], post_edit="Ein erster Versuch.", doc="one")
    for (source, _, _), edit in zip(rows, edits, strict=True):
        server.own("learn", source=source, post_edit=edit, doc="one")
    server.own("learn", source=rows[1][0], post_edit=server.translate(rows[1][0]), doc="another")

    before, after = (
        mttune.score(side, edits, "edit-cost").systems[0].scores[0].score
        for side in ([raw for _, raw, _ in rows], served)
    )
    status = server.status
    assert status["saved"] == pytest.approx(1 - after / before) and 0 < status["saved"] < 1
    counts = {"new": 4, "repeats": 1, "saved_on_repeats": 1, "kept": 5, "undone": 1}
    assert {key: status[key] for key in counts} == counts
    assert status["post_edits"] == 9
    assert {"old": "Verzeichnis", "new": "Ordner", "typed": 4, "kept": 4, "undone": 1} in status[
        "learned"
    ]
    assert start().status == status


def test_what_is_forbidden_stops_at_once_and_for_good(start):
    server, (source, raw, edited) = start(), segment(50)
    server.teach(range(6))
    assert server.translate(source) == edited
    assert server.post("/v1/forbid", old=" ").status == 400
    server.own("forbid", old="Verzeichnis", new="Ordner")
    assert (server.translate(source), server.status["learned"]) == (raw, [])
    assert start().translate([source, segment(0)[0]]) == [raw, segment(0)[1]]


def test_a_moved_word_is_one_change_and_can_be_forbidden(start):
    server = start()
    for n, thing in enumerate(["Bild", "Blatt", "Buch", "Feld", "Fach", "Wort"]):
        edit = {
            "mt": f"Sie können senden das {thing} {n}.",
            "post_edit": f"Sie können das {thing} {n} senden.",
        }
        server.own("learn", source=f"You can send the {thing[::-1]} {n}.", **edit)
    new = {"source": "You can send the song 9.", "mt": "Sie können senden das Lied 9."}
    assert [(each["old"], each["new"]) for each in server.status["learned"]] == [
        ("senden", "senden")
    ]
    assert server.own("correct", **new)["text"] == "Sie können das Lied 9 senden."
    assert b">move<" in server.get("/").data
    server.own("forbid", old="senden", new="senden")
    assert server.own("correct", **new)["text"] == new["mt"]


@pytest.mark.slow
@pytest.mark.parametrize("width", [1100, 360])
def test_the_page_in_a_browser(start, browser, width):  # noqa: F811
    server, (source, raw, edited) = start(key=KEY), segment(50)
    page = browser.new_page(
        viewport={"width": width, "height": 700}, http_credentials={"username": "", "password": KEY}
    )
    complaints = []
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(server.address)
    assert page.inner_text("h1") == "No saving to show yet."

    server.teach(range(6))
    server.own("learn", source=source, post_edit=server.translate(source))
    for markup in (ATTACK, '"><img src=x>', "W" * 40):
        server.own("learn", source=markup, mt="a", post_edit=markup)
    page.reload()
    assert page.inner_text("h1") == "100.0% less editing than the raw output needed."
    assert (page.inner_text("#post-edits"), page.locator("#weeks td.bars").count()) == ("10", 1)
    assert (
        '"><img src=x>' in page.locator("ins").all_inner_texts()
        and page.locator("img").count() == 0
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= width

    page.locator("tr", has_text="Verzeichnis").get_by_role("button", name="Forbid").click()
    assert "Verzeichnis → Ordner" in page.inner_text("#forbidden")
    assert (server.translate(source), complaints) == (raw, []) and raw != edited
    page.close()


@pytest.mark.slow
def test_a_page_on_another_site_is_refused_in_a_real_browser(start, browser):  # noqa: F811
    server, page = start(), browser.new_page()
    form = "<form method=post action='%s/libretranslate/suggest'>%s<button>go</button></form>"
    fields = "".join(
        f"<input name={name} value={value}>"
        for name, value in {"q": "a", "s": "b", "source": "en", "target": "de"}.items()
    )
    page.set_content(form % (server.address, fields))
    with page.expect_response("**/suggest") as answered:
        page.click("button")
    assert (answered.value.status, server.status["post_edits"]) == (403, 0)
    page.close()

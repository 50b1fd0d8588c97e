import base64
import random
import sqlite3
from contextlib import closing
from dataclasses import astuple
from urllib.parse import urlencode

import pytest

import mttune
from mttune.corrections.records import PostEdit
from mttune.pipeline import served
from mttune.pipeline.served import ServedSegments
from mttune.server.served_run import ServedRun
from tests.server import toy_engine
from tests.server.talking import KEY, Client, segment

OPUS = {"srcLangCode": "en", "trgLangCode": "de", "modelTag": '""', "tokenCode": "0"}


def test_every_protocol_serves_what_was_learned(start):
    server = start()
    source, raw, edited = segment(50)
    assert server.translate(source) == raw
    server.teach(range(6))
    reply = server.own("correct", source=source, mt=raw)
    assert (reply["text"], [(each["old"], each["new"]) for each in reply["changes"]]) == (
        edited,
        [("Verzeichnis", "Ordner")],
    )
    assert server.own("correct", source=source) == reply

    assert server.translate([source, "", " "]) == [edited, "", " "]
    form = {"q": source, "source": "auto", "target": "de-DE"}
    for is_multipart in (True, False):
        assert server.ask(
            "POST", "/libretranslate/translate", fields=form, encode_multipart=is_multipart
        ).json() == {
            "translatedText": edited,
            "detectedLanguage": {"language": "en", "confidence": 0},
        }
    assert [
        (each["code"], each["targets"]) for each in server.get("/libretranslate/languages").json()
    ] == [
        ("en", ["de"]),
        ("de", []),
    ]

    reply = server.get("/apy/translate", q=source, langpair="en_US|deu", markUnknown="no").json()
    assert (reply["responseStatus"], reply["responseData"]) == (200, {"translatedText": edited})
    assert server.get("/apy/listPairs").json()["responseData"] == [
        {"sourceLanguage": "en", "targetLanguage": "de"}
    ]

    assert server.get("/MTRestService/TranslateJson", input=source, **OPUS).json() == {
        "translation": edited
    }
    assert server.post(
        f"/MtRestService/TranslatePost?{urlencode(OPUS | {'input': source})}"
    ).json() == {"translation": edited}
    assert server.get("/MtRestService/Translate", input=source, **OPUS).data.decode() == edited
    assert server.get("/MtRestService/ListSupportedLanguagePairs").json() == ["en-de"]
    assert server.get("/MtRestService/GetLanguagePairModelTags", **OPUS).json() == []
    assert "en to de" in server.get("/MtRestService/CheckModelStatus", **OPUS).json()
    assert server.ask("POST", "/MtRestService/PreOrderBatch", json=[source]).status == 200

    for marked in [
        "Please folder [X14X] now [X21X].",
        'Please <strong>folder</strong> <x id="7"></x> {name} now <g0>7</g0>.',
        "Please folder TAGPAIRSTART 7 TAGPAIREND now PLACEHOLDER .",
        "  Please folder 8 now.\r\n\nPlease folder 9 now.\n",
    ]:
        wanted = (
            marked.replace("Please", "Bitte").replace("folder", "Ordner").replace("now", "jetzt")
        )
        assert server.translate(marked) == wanted


def test_each_protocol_refuses_in_its_own_way_and_the_server_lives_on(start):
    server = start()
    for source, target, status, cause in [
        ("Open", "fr", 400, "is for en to de"),
        ("BREAK", "de", 502, "engine failed"),
    ]:
        replies = {
            "error": server.post("/libretranslate/translate", q=source, source="en", target=target),
            "responseDetails": server.get("/apy/translate", q=source, langpair=f"en|{target}"),
            "Message": server.get(
                "/MTRestService/TranslateJson", input=source, **OPUS | {"trgLangCode": target}
            ),
        }
        assert [(each.status, cause in each.json()[key]) for key, each in replies.items()] == [
            (status, True)
        ] * 3
        assert replies["responseDetails"].json()["responseStatus"] == status
    assert (
        server.post(
            "/libretranslate/suggest", q="Open", s="Ouvrir", source="en", target="fr"
        ).status
        == 400
    )
    assert (
        server.post("/libretranslate/translate", q="Open", source="de", target="de").status == 400
    )
    assert server.post("/libretranslate/translate", q=[7], source="en", target="de").status == 400
    assert "'post_edit'" in server.post("/v1/learn", mt="a").json()["error"]
    assert "JSON object" in server.ask("POST", "/v1/correct", body=b"{").json()["error"]
    for query, status in [
        ("q=größe".encode(), 200),
        (b"q=gr%F6%DFe", 400),
        ("q=größe".encode("latin-1"), 400),
    ]:
        reply = server.ask("POST", "/apy/translate?langpair=en|de", body=query)
        assert (reply.status, "größe" in reply.data.decode()) == (status, status == 200)
    assert server.post("/v1/learn", mt="a", post_edit=" ").status == 400
    assert (server.translate("Open"), server.status["post_edits"]) == ("öffnen", 0)


def test_without_an_engine_supplied_text_is_corrected(start):
    server = start(engine=None)
    server.teach(range(6))
    source, raw, edited = segment(50)
    assert (
        "no raw output" in server.post("/v1/learn", source=source, post_edit=edited).json()["error"]
    )
    assert server.own("correct", source=source, mt=raw)["text"] == edited
    assert server.own("learn", source=source, post_edit=edited) == {"new": True}
    assert (
        "--engine"
        in server.post("/libretranslate/translate", q=source, source="en", target="de").json()[
            "error"
        ]
    )
    assert "'source'" in server.post("/v1/correct", mt=raw).json()["error"]


def test_the_first_request_settles_a_pair_that_nobody_named(start, tmp_path):
    server = start(languages=(None, None))
    assert server.get("/libretranslate/languages").json() == []
    assert server.translate(["test"]) == ["test"]  # Weblate's probe, which is always for en-de
    assert (
        server.post(
            "/libretranslate/suggest", q="Open", s="Abrir", source="eng", target="pt_br"
        ).status
        == 200
    )
    server = start(languages=(None, None))
    statuses = {
        code: server.get("/apy/translate", q="a", langpair=f"en|{code}").status
        for code in ("pt", "pt_br", "pt-PT", "de", "")
    }
    assert statuses == {"pt": 200, "pt_br": 200, "pt-PT": 400, "de": 400, "": 400}
    server.stop()
    with pytest.raises(mttune.InputError, match="is for en to pt-BR"):
        ServedRun(tmp_path / "run", None, "en", "fr")


def test_feedback_finds_its_raw_output_after_a_restart_or_asks_the_engine(start):
    server = start()
    server.teach(range(6))
    (source, raw, edited), unseen = segment(50), segment(51)
    server.translate(source)
    server = start()
    toy_engine.asked.clear()
    for q, s in [
        (source, "Ordner 50 auf."),
        (unseen[0], unseen[2]),
        (unseen[0], unseen[2]),
        (source, edited),
    ]:
        assert server.post(
            "/libretranslate/suggest", q=q, s=s, source="en", target="de"
        ).json() == {"success": True}
        server.translate(source)
    assert toy_engine.asked.count(unseen[0]) == 1
    stored = [
        (each.output, each.served, each.post_edit, each.replaces)
        for each in server.run.live.history[6:]
    ]
    assert stored == [
        (raw, edited, "Ordner 50 auf.", None),
        (unseen[1], "", unseen[2], None),
        (raw, edited, edited, 6),
    ]
    assert server.status["post_edits"] == 8
    server.own("learn", source=source, post_edit=raw, served="Anders 50.")
    assert server.run.live.history[-1].served == "Anders 50."


@pytest.mark.slow
def test_a_change_that_editors_undo_stops_and_one_left_standing_counts_for_less(start, tmp_path):
    def chance_after(folder, is_served):
        server = start(folder=tmp_path / folder)
        server.teach(range(4))
        for number in range(4, 12):
            assert not is_served or server.translate(segment(number)[0]) == segment(number)[2]
            server.teach([number])
        server = start(folder=tmp_path / folder)  # so that no rebuild is under way
        return server, server.own("correct", source=segment(50)[0])["changes"][0]["chance"]

    (_, typed), (server, left_standing) = chance_after("typed", False), chance_after("served", True)
    assert left_standing < typed
    still_made = []
    for source, raw, _ in map(segment, range(20, 26)):
        still_made.append(server.translate(source) != raw)
        server.own("learn", source=source, post_edit=raw)
    assert still_made[0] and not any(still_made[3:])
    assert [server.status[key] for key in ("kept", "undone")] == [8, sum(still_made)]


def test_weblates_webhook(start):
    server = start(key=KEY)
    weblate = Client(server.address)
    server.translate(["Please folder [X14X] now [X21X] Copy [X29X].", "Please folder [X14X]."])
    source, target = (
        ["Please folder %s now %s Copy {count}."],
        ["Bitte {count} Ordner %s jetzt %s kopieren."],
    )
    wrong = base64.b64encode(b"another").decode()
    assert [weblate.webhook(source, target, *how).status for how in [(), (wrong,), (KEY, 400)]] == [
        401
    ] * 3
    for other in [
        {"translation": "fr"},
        {"action": "Automatically translated"},
        {"action": "Marked for edit"},
    ]:
        assert weblate.webhook(source, target, KEY, **other).json() == {"learned": 0}

    when = "2026-03-04T10:00:00+00:00"
    assert weblate.webhook(source, target, KEY, timestamp=when).json() == {"learned": 1}
    assert astuple(server.run.live.history[0])[:5] == (
        "Please folder [X14X] now [X21X] Copy [X29X].",
        "Bitte Verzeichnis [X14X] jetzt [X21X] kopieren [X29X].",
        "Bitte [X29X] Ordner [X14X] jetzt [X21X] kopieren.",
        "app/ui",
        "ada",
    )
    assert [week["week"] for week in server.status["weeks"]] == ["2026-03-02"]
    assert weblate.webhook(
        source, target, KEY, action="Translation approved", author="bo"
    ).json() == {"learned": 0}
    assert weblate.webhook(
        source, ["Älter"], KEY, timestamp="2026-03-01T10:00:00+00:00"
    ).json() == {"learned": 0}

    plural = [
        "Please folder now.",
        "Please folders now.",
    ]  # the first must not be taken for what [X14X] hid
    assert weblate.webhook(
        plural, ["Ein Ordner.", "Ordner."], base64.b64encode(KEY.encode())
    ).json() == {"learned": 2}
    assert [each.source for each in server.run.live.history[1:]] == plural
    assert weblate.webhook(["A", "As"], ["1", "2", "3"], KEY).json() == {"learned": 1}


def test_any_masked_source_is_found_from_its_unmasked_form(tmp_path):
    chance, memory = random.Random(0), ServedSegments(tmp_path)
    placeholders = [
        "%s",
        "%(count)d",
        "{name}",
        "{ $user }",
        "<b>",
        '<a href="x y">',
        "$1",
        "%1$s",
        "`a b`",
    ]
    for number in range(200):
        source = masked = f"n{number}" * chance.randrange(2)
        for _ in range(chance.randint(1, 4)):
            text = chance.choice(["", f" w{number} ", f"文件{number}", f"\n(a{number}) "])
            source, masked = (
                source + chance.choice(placeholders) + text,
                f"{masked}[X{len(source)}X]{text}",
            )
        source, masked = f"{source} end{number}", f"{masked} end{number}"
        memory.remember(masked, f"raw {number}", "served")
        assert astuple(memory.fill_in_output(PostEdit(source, "", source)))[:3] == (
            masked,
            f"raw {number}",
            masked,
        )


def test_the_memory_is_bounded_and_has_a_version(tmp_path, monkeypatch):
    monkeypatch.setattr(served, "MAX_REMEMBERED", 3)
    memory = ServedSegments(tmp_path)
    for source in "abcde":
        memory.remember(source, source.upper(), "served")
    assert [memory.fill_in_output(PostEdit(source, "")).output for source in "abcde"] == [
        "",
        "",
        "C",
        "D",
        "E",
    ]
    memory.close()
    with closing(sqlite3.connect(tmp_path / "served.db")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(mttune.InputError, match="has format 2"):
        ServedSegments(tmp_path)

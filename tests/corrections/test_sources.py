"""Post-edits without sources: alone, in any script, and mixed with others."""

from dataclasses import replace
from itertools import product

import pytest

import mttune
from mttune.corrections.learner import Learner
from mttune.corrections.model import CorrectionModel
from mttune.corrections.policy import Policy
from mttune.corrections.records import PostEdit
from mttune.pipeline.log import read_log

# Model-written. For each language: a sentence, and words for its subject, its object and its verb.
PATTERNS = {
    "en": "the {0} can {2} the {1}.",
    "ar": "يستطيع {0} {2} {1} هنا.",
    "hi": "{0} यहाँ {1} {2} सकता है।",
    "ja": "{0}は{1}を{2}できます。",
    "th": "{0}สามารถ{2}{1}ได้",
    "zh": "{0}可以{2}{1}。",
}
WORDS = {
    "en": ("pupil client user teacher", "picture letter list", "open save copy print"),
    "ar": ("الطالب العميل المستخدم المعلم", "الصورة الرسالة القائمة", "فتح حفظ نسخ طباعة"),
    "hi": ("छात्र ग्राहक शिक्षक लेखक", "चित्र पत्र सूची", "खोल देख भेज छाप"),
    "ja": ("学生 顧客 先生 社員", "写真 手紙 名簿", "保存 印刷 削除 確認"),
    "th": ("นักเรียน ลูกค้า ครู พนักงาน", "รูปภาพ จดหมาย รายการ", "เปิด บันทึก ลบ พิมพ์"),
    "zh": ("学生 客户 老师 员工", "照片 信件 名单", "保存 打印 删除 查看"),
}


def sentences(lang, term):
    """Return 64 sentences. Every fourth, from the first on, has `term` as its object."""
    subjects, things, verbs = map(str.split, WORDS[lang])
    rows = product(verbs, subjects, [term, *things])
    return [PATTERNS[lang].format(subject, thing, verb) for verb, subject, thing in rows]


def live(learner):
    return CorrectionModel(learner, Policy().with_feedback())


def after_a_habit(lang, old, new):
    """Return a new sentence with `old`, and its correction, after editors always wrote `new`."""
    outputs = sentences(lang, old)
    edits = sentences(lang, new)
    learner = Learner()
    learner.learn(
        [PostEdit("", output, edit) for output, edit in zip(outputs[:-4], edits, strict=False)]
    )
    return outputs[-4], live(learner).correct([outputs[-4]], None)[0].text


@pytest.mark.parametrize(
    ("lang", "old", "new"),
    [
        ("en", "paper", "document"),
        ("ar", "الورقة", "المستند"),
        ("hi", "कागज", "दस्तावेज"),
        ("hi", "file", "संचिका"),
        ("ja", "書類", "ドキュメント"),
        ("th", "กระดาษ", "เอกสาร"),
        ("zh", "文件", "档案"),
    ],
)
def test_a_term_is_replaced_in_any_script(lang, old, new):
    raw, corrected = after_a_habit(lang, old, new)
    assert corrected == raw.replace(old, new) != raw


@pytest.mark.parametrize(
    ("lang", "old", "new"),
    [
        ("en", "him", "Obama"),
        ("ar", "هو", "أوباما"),
        ("hi", "उसे", "मोदी"),
        ("ja", "彼", "田中"),
        ("th", "เขา", "สมชาย"),
        ("zh", "他", "奥巴马"),
        ("ar", "الورقة", "الورقة أوباما"),
        ("hi", "कागज", "Obama"),
        ("ar", "بعض", "ثلاثة"),
        ("hi", "दो", "तीन"),
        ("hi", "दो", "कुछ"),
        ("th", "สอง", "สาม"),
        ("ja", "二枚", "三枚"),
        ("hi", "12", "दर्जन"),
        ("ar", "`paper`", "`المستند`"),
        ("ja", "{count}", "件数"),
    ],
)
def test_a_name_a_number_or_code_is_not_guessed_in_any_script(lang, old, new):
    raw, corrected = after_a_habit(lang, old, new)
    assert corrected == raw


def test_one_name_is_not_replaced_by_another_on_a_few_examples():
    outputs = sentences("ar", "محمود")
    edits = sentences("ar", "خالد")
    learner = Learner()
    learner.learn(
        [PostEdit("", output, edit) for output, edit in zip(outputs[:16], edits, strict=False)]
    )
    assert live(learner).correct([outputs[-4]], None)[0].text == outputs[-4]


def mixed(post_edits, without, count):
    return [
        PostEdit(row.source if number >= without else "", row.raw, row.edited)
        for number, row in enumerate(post_edits[:count])
    ]


@pytest.mark.parametrize("without", [3, pytest.param(100, marks=pytest.mark.slow)])
def test_each_post_edit_is_recalled_as_it_was_learned(post_edits, without, tmp_path):
    rows = post_edits[:without]
    with mttune.Pipeline(tmp_path, create=True) as pipeline:
        pipeline.learn(
            ["Zu", *(row.raw for row in rows)], ["Geschlossen", *(row.edited for row in rows)]
        )
        pipeline.learn(["Offen"], ["Öffnen"], ["Open"])
    with mttune.Pipeline(tmp_path) as pipeline:
        assert pipeline.correct(["Offen", "Offen", "Zu"], ["Open", "Vacant", "Shut"]) == [
            "Öffnen",
            "Offen",
            "Geschlossen",
        ]
        assert pipeline.correct(["Offen", "Zu"]) == ["Offen", "Geschlossen"]


def test_sources_are_needed_only_where_every_post_edit_has_one(post_edits):
    def needs_sources(without):
        learner = Learner()
        learner.learn(mixed(post_edits, without, 5))
        return live(learner).needs_sources

    assert [needs_sources(without) for without in (0, 1, 5)] == [True, False, False]


def test_a_few_sources_do_not_change_what_is_proposed_for_others(post_edits):
    learner = Learner()
    learner.learn(mixed(post_edits, without=60, count=63))
    learner.rebuild()
    new = [PostEdit(row.source, row.raw) for row in post_edits[250:]]
    proposals = learner.propose([replace(segment, source="") for segment in new])
    assert sum(map(len, proposals)) > 20
    assert learner.propose(new) == proposals


def test_a_term_from_before_there_were_sources_is_still_replaced_after():
    nouns = ["Hut", "Tuch", "Ring", "Buch", "Glas", "Seil", "Brot", "Fass", "Korb", "Netz"]
    pairs = [f"{first} und {second}" for first, second in product(nouns, nouns)]
    learner = Learner()
    learner.learn([PostEdit("", text, text) for text in pairs])
    learner.learn(
        [PostEdit("", f"ein {noun} im Verzeichnis", f"ein {noun} im Ordner") for noun in nouns[:8]]
    )
    learner.learn([PostEdit(text[::-1], f"kein {text}", f"kein {text}") for text in pairs[:22]])
    assert (
        live(learner).correct(["ein Bild im Verzeichnis"], ["a picture in the folder"])[0].text
        == "ein Bild im Ordner"
    )


@pytest.mark.slow
def test_a_replay_of_a_mix_is_what_happens_one_segment_at_a_time(post_edits):
    rows = mixed(post_edits, without=30, count=70)
    learner = Learner()
    one_by_one = []
    for row in rows:
        one_by_one += learner.propose([row])
        learner.learn([row])

    def figures(proposals):
        return [
            [(change.splices, change.probability) for change in changes] for changes in proposals
        ]

    assert any(one_by_one[55:])
    assert figures(one_by_one) == figures(Learner().learn(rows, replay=True))


@pytest.mark.slow
def test_learn_keeps_new_sources_and_takes_no_post_edit_twice_for_having_one(
    post_edits, write, tmp_path
):
    bare = write(
        "bare.tsv", ["mt\tpost-edit", *(f"{row.raw}\t{row.edited}" for row in post_edits[:40])]
    )
    rows = [*post_edits[:40], ("Open", "Offen", "Öffnen")]
    full = write("full.tsv", ["source\tmt\tpost-edit", *map("\t".join, rows)])
    run = mttune.adapt(bare, tmp_path / "run").folder
    assert mttune.learn(run, full).adaptation.learned_from == 41
    assert [edit.source for edit in read_log(run / "post-edits.db")[0]] == [""] * 40 + ["Open"]
    assert mttune.apply(run, mt=["Offen"]).translations == ["Offen"]

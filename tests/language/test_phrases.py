"""Whole words in scripts that do not mark them, and the habits that depend on that."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mttune
from mttune.corrections.constraints import Constraint, Constraints
from mttune.corrections.draft import Draft
from mttune.language.phrases import runs_of_words, split_unspaced_run


@given(
    st.text("ログ下さいのを文件夹ไฟล์ใน𠮷", min_size=1) | st.text("폴더에서를하십시오A", min_size=1)
)
def test_words_make_up_their_run(run):
    assert "".join(split_unspaced_run(run)) == run and all(split_unspaced_run(run))


def test_runs_end_at_punctuation_and_numbers():
    assert runs_of_words("the e-mail, 3 हिंदी में") == [["the", " e-mail"], ["हिंदी", " में"]]


@pytest.mark.parametrize(
    ("old", "new", "text", "wanted"),
    [
        ("ログ", "履歴", "ブログとバックログにログを残す", "ブログとバックログに履歴を残す"),
        ("京都", "大阪", "東京都庁と京都に行く", "東京都庁と大阪に行く"),
        ("下", "上", "以下を見て下さい", "以下を見て下さい"),
        ("文件", "文档", "把文件放进文件夹", "把文档放进文件夹"),
        ("ตา", "ยาย", "ตารางของตา", "ตารางของยาย"),
        ("디렉토리", "폴더", "디렉토리에서는 디렉토리명", "폴더에서는 디렉토리명"),
        ("어카운트", "계정", "어카운트를 어카운트로 어카운트가", "계정을 계정으로 계정이"),
        ("계정", "파일", "계정으로 계정과", "파일로 파일과"),
        ("사", "회사", "사과", "사과"),
        ("Firefox", "브라우저", "Firefox을 엽니다", "브라우저를 엽니다"),
    ],
)
def test_a_term_is_forced_only_as_a_whole_word(old, new, text, wanted):
    assert Draft(text, "", Constraints((), (Constraint(old, new),))).text == wanted


NAMES = ["printer", "picture", "report", "screen", "button", "window", "picker", "banner"] * 3
JAPANESE = ["印刷", "画像", "報告", "画面", "設定", "文書", "表示", "名前"] * 3
KOREAN = ["보고서", "이미지", "메시지", "페이지", "프린터", "브라우저", "메뉴", "서버"] * 3


def adapted(folder, source, raw, edited, words):
    rows = [
        {
            "source": source.format(name, n),
            "mt": raw.format(word, n),
            "post-edit": edited.format(word, n),
        }
        for n, (name, word) in enumerate(zip(NAMES, words, strict=True))
    ]
    return mttune.adapt(rows, folder)


def test_japanese_is_learned_and_listed_in_whole_words(tmp_path):
    raw, edited = "{}のログを{}回見て下さい。", "{}の履歴を{}回見てください。"
    result = adapted(tmp_path, "See the log of the {} {} times.", raw, edited, JAPANESE)
    assert {each.replaces: each.target for each in result.adaptation.terms} == {
        "ログ": "履歴",
        "下さい": "ください",
    }
    new = mttune.apply(
        tmp_path,
        mt=["ブログのログを以下で見て下さい。"],
        sources=["See the log of the blog below."],
    )
    assert new.translations == ["ブログの履歴を以下で見てください。"]


def test_korean_endings_carry_over_and_particles_agree(tmp_path):
    raw, edited = "{}의 어카운트를 {}번 확인하십시오.", "{}의 계정을 {}번 확인하세요."
    adapted(tmp_path, "Check the account of the {} {} times.", raw, edited, KOREAN)
    new = mttune.apply(
        tmp_path,
        mt=["서버의 어카운트가 있으면 저장하십시오."],
        sources=["Save the server's account."],
    )
    assert new.translations == ["서버의 계정이 있으면 저장하세요."]


@pytest.mark.parametrize(
    ("raw", "edited"),
    [
        ("Ouvrir {} {} fois?", "Ouvrir {} {} fois\u202f?"),
        ("Voir {} {} : oui", "Voir {} {}\xa0: oui"),
        ("Otevřít v {} {}", "Otevřít v\xa0{} {}"),
        ("Voir {} à {} km", "Voir {} à {}\xa0km"),
    ],
)
def test_a_no_break_space_is_learned_though_the_metric_does_not_see_it(tmp_path, raw, edited):
    result = adapted(tmp_path, "Open {} {}", raw, edited, NAMES)
    assert not result.improved and "spacing" in result.verdict
    new = mttune.apply(tmp_path, mt=[raw.format("menu", 99)], sources=["Open menu 99"])
    assert new.translations == [edited.format("menu", 99)]

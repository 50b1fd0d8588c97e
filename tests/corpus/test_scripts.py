"""The main script of a text. All text here is model-written."""

import pytest

from mttune.corpus.scripts import main_script
from mttune.corpus.text import read_lines

CHINESE = "火车明天早上八点从北站出发。"
ENGLISH = "The train leaves the north station at eight tomorrow."


def kind_of(texts, lang=None):
    script = main_script(texts, lang)
    if "words" in script.unfit_tokenizers:
        return "by letter"
    if script.unfit_tokenizers or script.language == "ko":
        return script.language
    return "spaced"


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (ENGLISH, "spaced"),
        ("", "spaced"),
        ("ट्रेन कल सुबह आठ बजे निकलेगी।", "spaced"),
        (CHINESE, "zh"),
        ("電車は明日の朝八時に出発します。", "ja"),
        ("기차는 내일 아침 여덟 시에 출발합니다.", "ko"),
        ("รถไฟจะออกจากสถานี พรุ่งนี้ตอนแปดโมงเช้า", "by letter"),
        ("ລົດໄຟຈະອອກມື້ອື່ນເຊົ້າ", "by letter"),
        ("រថភ្លើងនឹងចេញនៅព្រឹកស្អែក", "by letter"),
        ("រថភ្លើង\u200bនឹង\u200bចេញ\u200bនៅ\u200bព្រឹក\u200bស្អែក", "by letter"),
        ("ရထားသည် မနက်ဖြန်နံနက်တွင် ထွက်ခွာပါမည်။", "by letter"),
        ("མེ་འཁོར་སང་ཉིན་ཞོགས་པར་འགྲོ་གི་རེད།", "by letter"),
        # Words of another script.
        ("The poet 李白 met 杜甫 in 洛阳 that year.", "spaced"),
        ("She studied at Tsinghua (清华大学) and Fudan (复旦大学).", "spaced"),
        ("The city is called กรุงเทพมหานคร in Thai.", "spaced"),
        ("We ate 비빔밥 at noon.", "spaced"),
        ("请在 Microsoft Visual Studio Code 中打开文件 {file_name}", "zh"),
        (
            '<a href="https://example.org/a b" class="x y">%(count)s 个文件已保存</a> 2024 10 12',
            "zh",
        ),
        ("ดาวน์โหลดแอป Google Chrome สำหรับ iPhone 15 ที่ {url}", "by letter"),
        ("$100是这本书的价格", "zh"),
        ("在大韩民国（대한민국）旅行", "zh"),
        # Spaces between words, and spaces that are not.
        ("火车 明天 早上 八点 从 乌鲁木齐 出发 。", "spaced"),
        ("電車 は 明日 プラットホーム から 出発 し ます 。", "spaced"),
        ("รถไฟ จะ ออก จาก กรุงเทพมหานคร พรุ่งนี้ ตอน เช้า", "spaced"),
        ("火车明天早上出发 请大家不要迟到 谢谢", "zh"),
    ],
)
def test_the_script_of_a_sentence(text, kind):
    assert kind_of([text]) == kind


def test_every_line_counts_and_not_only_the_first():
    assert kind_of([ENGLISH] * 150 + [CHINESE] * 400) == "zh"
    assert kind_of([CHINESE] * 150 + [ENGLISH] * 400) == "spaced"


def test_the_language_settles_only_what_the_text_leaves_open():
    assert kind_of([CHINESE], "en") == "zh"
    assert kind_of(["東京都新宿区役所"], "ja-JP") == "ja"
    mostly_commands = ["run git commit and git push แล้วรอสักครู่"]
    assert kind_of(mostly_commands) == "spaced"
    assert kind_of(mostly_commands, "th") == "by letter"


@pytest.mark.parametrize(
    ("file", "column", "kind"),
    [
        ("streams/mtpedocs-jazh-textra.tsv", "source", "ja"),
        ("streams/mtpedocs-jazh-textra.tsv", "post-edit", "zh"),
        ("streams/mtpedocs-jaen-google.tsv", "post-edit", "spaced"),
    ],
)
def test_real_text(data, file, column, kind):
    header, *rows = (line.split("\t") for line in read_lines(data / file))
    assert kind_of([row[header.index(column)] for row in rows]) == kind

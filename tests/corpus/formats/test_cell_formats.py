import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from mttune.corpus.formats.cell_formats import shown_number
from mttune.corpus.formats.table import UNREADABLE

MAY_FIRST = 46143  # of 2026, a Friday
ACCOUNTING = r'_("$"* #,##0.00_);_("$"* \(#,##0.00\);_("$"* "-"??_);_(@_)'


@pytest.mark.parametrize(
    ("code", "number", "shown"),
    [
        ("General", 0.1 + 0.2, "0.3"),
        ("General", -12.5, "-12.5"),
        ("0", 2.5, "3"),
        ("0.00", 1.005, "1.01"),
        ("0.00", -0.001, "0.00"),
        ("0.0%", 0.125, "12.5%"),
        ('0" %"', 12, "12 %"),
        ("#,##0.00", -1234.567, "-1,234.57"),
        ("#,###", 1234567, "1,234,567"),
        ("00000", 1067, "01067"),
        (r"000\-0000", 123456, "012-3456"),
        ("0.00E+00", 1234567, "1.23E+06"),
        ("$#,##0.00", -5, "-$5.00"),
        (r"#,##0.00\ [$€-407]", 1234.5, "1.234,50 €"),
        (r"[$€-2]\ 0", 7, "€ 7"),
        (r"#,##0_);[Red]\(#,##0\)", -1200, "(1,200)"),
        (ACCOUNTING, 0.5, "$0.50"),
        (ACCOUNTING, 0, "$-"),
        ("dd.mm.yyyy", MAY_FIRST, "01.05.2026"),
        ("m/d/yy h:mm", MAY_FIRST + 0.3125, "5/1/26 7:30"),
        ("[$-409]h:mm AM/PM;@", 0.5, "12:00 PM"),
        ("mm:ss", 90 / 86400, "01:30"),
        ("[h]:mm", 1.5, "36:00"),
        ("[$-407]d. mmm", MAY_FIRST, "1. Mai"),
        ("[$-40C]dddd d mmmm", MAY_FIRST, "vendredi 1 mai"),
        ("[$-419]d mmmm", MAY_FIRST, "1 мая"),
        ("[$-en-GB]d mmm", MAY_FIRST + 130, "8 Sep"),
        ('yyyy"年"m"月"', MAY_FIRST, "2026年5月"),
    ],
)
def test_a_number_is_shown_in_its_format(code, number, shown):
    assert shown_number(number, code, WINDOWS_EPOCH) == shown


@pytest.mark.parametrize(
    "code",
    [
        None,
        "d. mmm",
        "[$-F800]dddd",
        "[$-407]ddd",
        "[$-419]mmmm",
        "# ?/?",
        '0,"K"',
        ".00",
        "[>9]0;0.0",
        ";;;",
    ],
)
def test_what_the_format_does_not_determine_is_unreadable(code):
    assert shown_number(MAY_FIRST, code, WINDOWS_EPOCH) == UNREADABLE


def test_an_old_mac_counts_days_from_1904():
    assert shown_number(MAY_FIRST - 1462, "yyyy-mm-dd", MAC_EPOCH) == "2026-05-01"
